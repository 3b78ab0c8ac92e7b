"""Opening a connection within a deadline, the look-up of the host's name included.

The system's resolver cannot be interrupted, so it runs in a thread that may be left behind.
Callers share a look-up that is under way, which keeps a dead resolver to one thread a host.
"""

import ipaddress
import os
import socket
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

MOST_CONNECT_SECONDS = 10

_Addresses = Sequence[tuple[Any, ...]]
_look_ups: dict[tuple[int, str, int], Future[_Addresses]] = {}


class LookUpTimeout(TimeoutError):
    pass


def connect_to(host: str, port: int, remaining: Callable[[], float]) -> socket.socket:
    """Connect to the first of the host's addresses that answers."""
    *others, last = _addresses(host, port, remaining())
    for address in others:
        try:
            return _connect(address, remaining)
        except OSError:
            continue
    return _connect(last, remaining)


def look_up(host: str, port: int) -> Future[_Addresses]:
    """Start looking up a host's addresses, or join the look-up that is under way."""
    key = (os.getpid(), host, port)  # a fork inherits no thread
    answer = _look_ups.get(key)
    if answer is None or answer.done():
        answer = _look_ups[key] = _start_look_up(host, port)
    return answer


def _connect(address: tuple[Any, ...], remaining: Callable[[], float]) -> socket.socket:
    family, kind, protocol, _, place = address
    sock = socket.socket(family, kind, protocol)
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.settimeout(min(remaining(), MOST_CONNECT_SECONDS))
        sock.connect(place)
        sock.settimeout(min(remaining(), MOST_CONNECT_SECONDS))  # for the TLS handshake
    except BaseException:
        sock.close()
        raise
    return sock


def _addresses(host: str, port: int, seconds: float) -> _Addresses:
    if _is_literal(host):
        return socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    try:
        return look_up(host, port).result(seconds)
    except TimeoutError:
        raise LookUpTimeout(f"looking up {host} timed out") from None


def _start_look_up(host: str, port: int) -> Future[_Addresses]:
    answer: Future[_Addresses] = Future()
    answer.set_running_or_notify_cancel()  # now no caller can cancel it for the others

    def ask() -> None:
        try:
            answer.set_result(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        except Exception as error:
            answer.set_exception(error)

    try:
        threading.Thread(target=ask, name="look-up", daemon=True).start()
    except RuntimeError as error:
        raise OSError(f"cannot look up {host}: {error}") from None
    return answer


def _is_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
