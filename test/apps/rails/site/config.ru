require "rails"
require "action_controller/railtie"
require "action_view/railtie"

module Pantry
  class Application < Rails::Application
    config.load_defaults 6.1
    config.root = __dir__
    config.eager_load = true
    config.cache_classes = true
    config.secret_key_base = "only-for-tests"
    config.logger = Logger.new($stdout)
    config.log_level = :warn
    config.public_file_server.enabled = true
  end
end

Rails.application.initialize!

Rails.application.routes.draw do
  root "pages#show", title: "the pantry"
  get "about", to: "pages#show", title: "us"
  get "articles/:title", to: "pages#show"
  get "basket", to: "pages#basket"
  get "account", to: "pages#account"
  get "company", to: redirect(path: "/about")
  resource :session, only: %i[new create]
  resources :messages, only: %i[new create]
end

run Rails.application
