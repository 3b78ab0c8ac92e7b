"""The gateway's polling interfaces, as the simulator and the service both offer them."""

import re
from urllib.parse import parse_qsl, unquote

from pswsoap import contracts
from pswsoap.adapters.polling import Queue, read_flag, rest
from pswsoap.endpoints.access import CHALLENGE
from pswsoap.endpoints.handlers import NotPolling, PollHandler
from pswsoap.endpoints.http import Endpoint, Request, Response
from pswsoap.endpoints.soap.endpoint import SoapEndpoint
from pswsoap.errors import LogonRefused, Unavailable, UnreadableInput

_PATH = re.compile(
    rf"{rest.ROOT}(?P<queue>mo|dr)/gateway/(?P<user>[^/]+)(?:/ack/(?P<key>.+?))?/?", re.IGNORECASE
)
_USAGE = (
    f"POST {rest.ROOT}QUEUE/gateway/USER?ackrequired=true, and then PUT "
    f"{rest.ROOT}QUEUE/gateway/USER/ack/REFERENCE, where QUEUE is mo or dr."
)


class PollEndpoints:
    """Serves a `PollHandler` by REST and by SOAP."""

    def __init__(self, handler: PollHandler, public_url: str | None = None) -> None:
        self._handler = handler
        self.soap = SoapEndpoint((contracts.POLL,), handler, 1, public_url)

    @property
    def paths(self) -> dict[str, Endpoint]:
        """The endpoints, by lower-case path."""
        return {contracts.POLL.url_path.lower(): self.soap, f"{rest.ROOT}*": self.rest}

    async def rest(self, request: Request) -> Response:
        path = _PATH.fullmatch(request.path)
        if path is None:  # not 404, which would pass for an empty queue
            return _error(400, _USAGE)
        method = "PUT" if path["key"] else "POST"
        if request.method != method:
            return _error(405, _USAGE, {"Allow": method})
        try:
            return await self._operate(request, path)
        except NotPolling as error:
            return _error(403, str(error))
        except LogonRefused as error:
            return _error(401, str(error), CHALLENGE)
        except UnreadableInput as error:
            return _error(400, str(error))
        except Unavailable as error:
            return _error(503, str(error), {"Retry-After": "5"})

    async def _operate(self, request: Request, path: re.Match[str]) -> Response:
        await request.read()  # some clients send a body; unread, it would end the connection
        poller = await self._identify(request, unquote(path["user"]))
        if path["key"]:
            is_known = await self._handler.acknowledge(poller, unquote(path["key"]))
            return (
                Response(204) if is_known else _error(404, "No such event awaits acknowledgement.")
            )
        queue, flag = Queue(path["queue"].lower()), _will_acknowledge(request)
        if item := await self._handler.fetch(poller, queue, will_acknowledge=flag):
            return Response(200, rest.write_item(item), rest.CONTENT_TYPE)
        return _error(404, f"No {queue.words} are waiting.")

    async def _identify(self, request: Request, user: str) -> str:
        poller = await self._handler.identify(request)
        if user != poller:
            raise LogonRefused("The user in the path is not the one that authenticated.")
        return poller


def _will_acknowledge(request: Request) -> bool:
    query = dict(parse_qsl(request.query.decode("latin-1").lower()))
    return read_flag(query.get("ackrequired", ""))


def _error(status: int, words: str, headers: dict[str, str] | None = None) -> Response:
    return Response(status, rest.write_error(status, words), rest.CONTENT_TYPE, headers or {})
