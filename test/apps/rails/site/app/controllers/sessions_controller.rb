class SessionsController < ApplicationController
  def new; end

  def create
    return head :unauthorized unless params[:password] == "password-of-#{params[:username]}"

    reset_session
    session[:user] = params[:username]
    redirect_to root_path
  end
end
