"""A blueprint, so that handlers run within Flask's application and request contexts."""

import io
import logging

from flask import Blueprint, Response, request

from pswsoap.endpoints.http import Refusal, plain
from pswsoap.endpoints.mounting import Mount

log = logging.getLogger(__name__)


def blueprint(mount: Mount) -> Blueprint:
    def callback(rest: str = "") -> Response:
        status, headers, body = mount.answer({**request.environ, "wsgi.input": _Body()})
        return Response(body, status, headers)

    routes = Blueprint("pswsoap", __name__)
    for rule in ("/", "/<path:rest>"):
        routes.add_url_rule(rule, view_func=callback, methods=["GET", "POST"], strict_slashes=False)
    return routes


class _Body:
    """The request's body, also if a `before_request` function has read it."""

    def __init__(self) -> None:
        self._kept: io.BytesIO | None = None

    def read(self, size: int) -> bytes:
        if self._kept is None:
            if chunk := request.stream.read(size):
                return chunk
            self._kept = io.BytesIO(_kept_by_flask())
        return self._kept.read(size)


def _kept_by_flask() -> bytes:
    """Return the body that Flask has already read.

    Flask reads every form as UTF-8, so the text cannot be taken from `request.form`.
    """
    body = request.get_data()
    if not body and request.form:
        log.error("request.form has used up a callback's body: call request.get_data() before it")
        raise Refusal(plain(503, "Not handled; send it again."))
    return body
