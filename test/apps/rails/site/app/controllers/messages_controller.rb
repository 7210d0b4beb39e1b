class MessagesController < ApplicationController
  def new; end

  def create
    redirect_to root_path, notice: "Thank you for #{params[:message]}"
  end
end
