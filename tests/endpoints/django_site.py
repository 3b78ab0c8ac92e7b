"""A Django project in one module, as its ROOT_URLCONF."""

from asgiref.sync import sync_to_async
from django.db import connection
from django.urls import include, path

from pswsoap import Receiver


def on_sms(sms):
    with connection.cursor() as cursor:
        cursor.execute("INSERT INTO texts VALUES (%s)", [sms.text])
    if sms.text == "boom":
        raise RuntimeError("after the write")


def read_the_body(get_response):
    """A middleware, as loggers and error trackers have."""
    return lambda request: (request.body, get_response(request))[1]


receiver = Receiver(on_sms=on_sms)
urlpatterns = [
    path("plain/", include(receiver.django_urls())),
    path("async/", include(Receiver(on_sms=sync_to_async(on_sms)).django_urls())),
    path("guarded/", include(Receiver(on_sms=on_sms, username="a", password="b").django_urls())),
]
