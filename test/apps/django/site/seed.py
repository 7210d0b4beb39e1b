import django
from django.contrib.auth import get_user_model
from django.core.management import call_command

django.setup()
call_command("migrate")
for name in ["Alice", "Bob"]:
    get_user_model().objects.create_user(name, password=f"password-of-{name}")
