"""Where a document ends on a TCP stream, which has no length and need not be closed."""

import re

from pswsoap.adapters.reader.charset import wide_codec
from pswsoap.errors import LimitExceeded

_CLOSERS = {b"<![CDATA[": b"]]>", b"<!--": b"-->"}
_LONGEST_TOKEN = 128
_HEAD_BYTES = 1024
_SESSION_FIRST = re.compile(
    rb"(?:[^<]|<\?|<!--.*?-->|<!(?!--))*+<(?:[\w.\-]{1,40}:)?SESSION[\s/>]", re.I | re.S
)


def _tokens(root: str) -> re.Pattern[bytes]:
    name = rb"(?:[\w.\-]{1,40}:)?" + root.encode()
    return re.compile(rb"<!\[CDATA\[|<!--|</%b\s{0,40}>|<%b\s{0,40}/>" % (name, name), re.I)


class Frame:
    """Collects bytes up to the root's end tag or a NUL. Each byte is looked at about once.

    A session ends at its own end tag whichever root is expected, so that it is refused at once.
    """

    def __init__(self, root: str, most_bytes: int) -> None:
        self._token = _tokens(root)
        self._most_bytes = most_bytes
        self._data = bytearray()
        self._narrow = bytearray()  # the same without NULs, so that UTF-16 can be searched too
        self._position = 0
        self._closer: bytes | None = None

    @property
    def data(self) -> bytes:
        return bytes(self._data)

    def feed(self, chunk: bytes) -> bool:
        """Add bytes, and say whether the document is whole. An empty chunk ends the stream."""
        self._data += chunk
        if len(self._data) > self._most_bytes:
            raise LimitExceeded(f"the document is larger than {self._most_bytes} bytes")
        self._narrow += chunk.replace(b"\0", b"")
        if self._position < _HEAD_BYTES and _SESSION_FIRST.match(self._narrow, 0, _HEAD_BYTES):
            self._token = _tokens("SESSION")
        if not chunk or self._found_end():
            return True
        head = bytes(self._data[:4])
        return chunk.endswith(b"\0") and len(head) == 4 and not wide_codec(head)

    def _found_end(self) -> bool:
        while True:
            if self._closer:
                end = self._narrow.find(self._closer, self._position)
                if end < 0:
                    break
                self._position, self._closer = end + len(self._closer), None
            token = self._token.search(self._narrow, self._position)
            if not token:
                break
            self._position, self._closer = token.end(), _CLOSERS.get(bytes(token[0]).upper())
            if not self._closer:
                return True
        self._position = max(self._position, len(self._narrow) - _LONGEST_TOKEN)
        return False
