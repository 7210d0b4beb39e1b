class PagesController < ApplicationController
  # Public for strangers only, and without Vary: Cookie, which Rails never adds.
  def show
    @title = params[:title]
    expires_in 5.minutes, public: true unless current_user || flash.any?
  end

  def basket
    @title = "your basket"
    render :show
  end

  def account
    return redirect_to new_session_path unless current_user

    @title = "your account"
    render :show
  end
end
