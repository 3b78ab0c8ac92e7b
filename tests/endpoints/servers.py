"""Other people's web servers, and handlers that remember."""

import socket
import threading
from contextlib import contextmanager
from wsgiref import simple_server

import uvicorn
import waitress
from waitress import wasyncore

from pswsoap.testing import wait_until


class Inbox(list):
    """The events that were handled. It raises on the text "boom" and the reference "boom"."""

    def __init__(self):
        self.unreadable = []
        self.handlers = dict.fromkeys(("on_sms", "on_mms", "on_report"), self._take)
        self.handlers["on_unreadable"] = lambda *found: self.unreadable.append(found)

    @property
    def texts(self):
        return [event.text for event in self]

    def _take(self, event):
        if "boom" in (getattr(event, "text", None), event.reference):
            raise RuntimeError("the database at db.internal is down")
        self.append(event)


@contextmanager
def _running(run, stop, port):
    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield f"http://127.0.0.1:{port}"
    finally:
        stop()
        thread.join()


@contextmanager
def under_uvicorn(app, lifespan="on", **options):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan=lifespan, **options))
    with socket.create_server(("127.0.0.1", 0)) as sock:
        port = sock.getsockname()[1]
        with _running(
            lambda: server.run([sock]), lambda: setattr(server, "should_exit", True), port
        ) as url:
            wait_until(lambda: server.started, 60)
            yield url


def under_waitress(app, **options):
    sockets = {}
    server = waitress.create_server(app, sockets, host="127.0.0.1", port=0, **options)

    def stop():
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: wasyncore.close_all(sockets))

    return _running(server.run, stop, server.effective_port)


@contextmanager
def under_wsgiref(app):
    with (
        simple_server.make_server("127.0.0.1", 0, app) as server,
        _running(lambda: server.serve_forever(0.01), server.shutdown, server.server_port) as url,
    ):
        yield url
