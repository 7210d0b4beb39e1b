from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.shortcuts import redirect, render
from django.urls import include, path
from django.views.decorators.cache import cache_control, never_cache


def page(request, title):
    return render(request, "base.html", {"title": title})


def contact(request):
    if request.method != "POST":
        return render(request, "contact.html", {"title": "contact"})
    messages.success(request, f"Thank you for {request.POST['message']}")
    return redirect("/")


urlpatterns = [
    path("", page, {"title": "the pantry"}),
    path("about/", page, {"title": "us"}),
    path("articles/<slug:title>/", page),
    path("news/", cache_control(max_age=300)(page), {"title": "the news"}),
    path("prices/", cache_control(public=True, max_age=300)(page), {"title": "prices"}),
    path("basket/", never_cache(page), {"title": "your basket"}),
    path("account/", login_required(page), {"title": "your account"}),
    path("contact/", contact),
    path("accounts/", include("django.contrib.auth.urls")),
]
