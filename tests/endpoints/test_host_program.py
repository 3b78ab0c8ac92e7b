"""The endpoints are at home in any program, on any platform."""

import asyncio
import socket
import subprocess
import sys

from pswsoap import Limits, Sms
from pswsoap.endpoints import hosting
from pswsoap.endpoints.server.connection import HttpConnection
from tests.support import raw

PROGRAM = """
import importlib.util, sys
import pswsoap

def finders():  # the real six, which other libraries load, is in good order
    return [each for each in sys.meta_path if type(each).__module__ != "six"]

before = finders()
pswsoap.Receiver(on_sms=print)
assert finders() == before, sys.meta_path
assert importlib.util.find_spec("no_such_module") is None

from spyne.util.six.moves.urllib.request import urlopen  # as spyne's own client does
"""


def test_the_import_system_is_left_as_it_was():
    subprocess.run([sys.executable, "-W", "error::ImportWarning", "-c", PROGRAM], check=True)


def test_small_writes_do_not_wait_on_the_loop_that_windows_gets(mocker):
    async def app(scope, receive, send):
        sock = made.call_args.args[1].get_extra_info("socket")
        status = 200 if sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY) else 500
        await send({"type": "http.response.start", "status": status, "headers": [length]})
        await send({"type": "http.response.body"})

    length = (b"content-length", b"0")
    mocker.patch.object(hosting, "new_event_loop", asyncio.SelectorEventLoop)
    made = mocker.spy(HttpConnection, "connection_made")
    with hosting.Host(Limits()) as host:
        listener = host.http("127.0.0.1:0", app)
        listener.start()
        assert raw.get(listener.url).status == 200


def test_refusing_closes_the_port_where_a_bound_one_would_hang(simulator, mocker):
    mocker.patch.object(hosting, "BOUND_PORTS_REFUSE", False)
    bind = mocker.spy(hosting, "bind")
    with simulator.client("xml") as client:
        simulator.fail("xml", "refuse")
        assert "refused" in client.send(Sms("4790000001", "Hei")).detail
        assert not bind.called
        simulator.heal()
        assert client.send(Sms("4790000001", "Hei")).accepted
