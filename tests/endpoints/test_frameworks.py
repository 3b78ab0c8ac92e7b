"""`Receiver` in Django, Flask and FastAPI, each under a real server."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing
from contextvars import ContextVar

import django
import flask
import pytest
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.db.backends.signals import connection_created
from fastapi import FastAPI

from pswsoap import Receiver
from pswsoap.testing import wait_until
from tests.adapters.reader import samples as s
from tests.endpoints.answers import codes, statuses
from tests.endpoints.servers import under_uvicorn, under_waitress
from tests.support import raw

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
TEXTS = ["blå"] * 4


def call_by_every_interface(base):
    assert codes(raw.post(f"{base}/SOAP/Receive.asmx", s.soap_sms("<Text>blå</Text>"))) == [200]
    assert statuses(raw.post(f"{base}/", s.msglst(s.msg("bl&#229;"))).body) == [("1", "OK")]
    assert raw.post(f"{base}/callbacks/form", b"TXT=bl%E5", FORM).status == 200
    assert raw.get(f"{base}/callbacks/form?TXT=bl%E5").status == 200
    wsdl = raw.get(f"{base}/SOAP/Receive.asmx?wsdl", {"Host": base.split("/")[2]})
    assert f'location="{base}/SOAP/Receive.asmx"' in wsdl.text


# Django


@pytest.fixture(scope="session")
def django_database(tmp_path_factory):
    file = tmp_path_factory.mktemp("django") / "site.db"
    settings.configure(
        ROOT_URLCONF="tests.endpoints.django_site",
        SECRET_KEY="secret",
        ALLOWED_HOSTS=["*"],
        TIME_ZONE=None,  # or Django would set the whole process's
        LOGGING_CONFIG=None,
        DATABASES={
            "default": {
                "ENGINE": "django.db.backends.sqlite3",
                "NAME": file,
                "ATOMIC_REQUESTS": True,
            }
        },
        MIDDLEWARE=[
            "django.middleware.common.CommonMiddleware",
            "django.middleware.csrf.CsrfViewMiddleware",
            "tests.endpoints.django_site.read_the_body",
        ],
    )
    django.setup()
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("CREATE TABLE texts (text)")
        yield database


@pytest.fixture(scope="module", params=["wsgi", "asgi"])
def django_url(request, django_database):
    if request.param == "wsgi":
        server = under_waitress(get_wsgi_application())
    else:
        server = under_uvicorn(get_asgi_application(), lifespan="off")
    with server as url:
        yield url


@pytest.fixture
def stored(django_database):
    django_database.execute("DELETE FROM texts")
    return lambda: [text for (text,) in django_database.execute("SELECT text FROM texts")]


@pytest.mark.parametrize("handler", ["plain", "async"])
def test_django_stores_each_event_and_closes_its_connections(django_url, stored, handler):
    opened = []

    def note(connection, **_):
        opened.append(connection)

    connection_created.connect(note)
    call_by_every_interface(f"{django_url}/{handler}")
    assert stored() == TEXTS
    wait_until(lambda: opened and all(each.connection is None for each in opened))


@pytest.mark.parametrize("handler", ["plain", "async"])
def test_django_rolls_back_only_the_event_whose_handler_raised(django_url, stored, handler):
    batch = b"".join(
        b"<MSG><ID>%d</ID><TEXT>%s</TEXT><SND>4790000001</SND><RCV>26112</RCV></MSG>" % pair
        for pair in enumerate([b"boom", b"hei"], 1)
    )
    reply = raw.post(f"{django_url}/{handler}/", b"<MSGLST>%s</MSGLST>" % batch)
    assert (statuses(reply.body), stored()) == ([("1", "FAIL"), ("2", "OK")], ["hei"])


def test_django_keeps_the_guard(django_url, stored):
    assert raw.post(f"{django_url}/guarded/", b"TXT=nei").status == 401
    logon = {"Authorization": "Basic YTpi"}
    assert raw.post(f"{django_url}/guarded/", b"TXT=ja", logon).status == 200
    assert stored() == ["ja"]


# Flask


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("reads_first", [False, True])
def test_flask_runs_handlers_in_its_contexts(is_async, reads_first):
    app, saved = flask.Flask(__name__), []

    @app.before_request
    def open_session():
        flask.g.session = []
        if reads_first:
            flask.request.get_data()

    def on_sms(sms):
        assert flask.request.blueprint in flask.current_app.blueprints
        flask.g.session.append(sms.text)

    async def on_sms_async(sms):
        on_sms(sms)

    app.teardown_appcontext(lambda error: saved.extend(flask.g.session))
    receiver = Receiver(on_sms=on_sms_async if is_async else on_sms)
    app.register_blueprint(receiver.flask_blueprint(), url_prefix="/sms")
    with under_waitress(app) as url:
        call_by_every_interface(f"{url}/sms")
        assert raw.post(f"{url}/sms", b"TXT=bare").status == 200
    assert saved == [*TEXTS, "bare"]


def test_flask_says_so_when_the_application_has_used_up_a_form(caplog):
    app, got = flask.Flask(__name__), []
    app.before_request(lambda: flask.request.form.get("token"))
    app.register_blueprint(Receiver(on_sms=got.append).flask_blueprint(), url_prefix="/sms")
    with under_waitress(app) as url:
        assert (raw.post(f"{url}/sms/", b"TXT=hei", FORM).status, got) == (503, [])
    assert "call request.get_data() before it" in caplog.text


# FastAPI


@pytest.mark.parametrize("is_async", [False, True])
def test_fastapi_runs_handlers_on_its_loop_and_under_its_middleware(is_async):
    tenant, loops, got = ContextVar("tenant"), [], []

    @asynccontextmanager
    async def lifespan(app):
        loops.append(asyncio.get_running_loop())  # which a connection pool would belong to
        yield

    app = FastAPI(lifespan=lifespan)

    @app.middleware("http")
    async def name_the_tenant(request, call_next):
        tenant.set("acme")
        return await call_next(request)

    def on_sms(sms):
        got.append((tenant.get(), sms.text))

    async def on_sms_async(sms):
        assert loops == [asyncio.get_running_loop()]
        on_sms(sms)

    app.mount("/sms", Receiver(on_sms=on_sms_async if is_async else on_sms).asgi)
    with under_uvicorn(app) as url:
        call_by_every_interface(f"{url}/sms")
    assert got == [("acme", text) for text in TEXTS]
