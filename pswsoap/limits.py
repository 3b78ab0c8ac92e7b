"""Bounds on what a peer may make us read, hold or wait for."""

import math
from dataclasses import dataclass, fields

MIB = 1024 * 1024

# XML is parsed into a tree that costs some hundred bytes a node, however small the node.
XML_DEPTH = 32
XML_MARKS = 200_000
XML_NAMESPACE = 500
XML_REPEATED_BYTES = 32 * MIB
# Far above the longest text, and it keeps unquoting, which is slow and hungry, small.
FORM_BYTES = 256 * 1024
FORM_FIELDS = 200
# Strings, commas and opening brackets. A message with every field has 26.
JSON_MARKS_A_MESSAGE = 50
MIME_PARTS = 1_100
HEADER_BYTES = 64 * 1024
PIPELINED_REQUESTS = 16
SMALL_BODY_BYTES = 64 * 1024

ARCHIVE_ENTRIES = 100
ARCHIVE_BYTES = 16 * MIB
ARCHIVE_NAME = 255


@dataclass(frozen=True)
class Limits:
    """The bounds that an operator may change, as the `[limits]` settings."""

    body_bytes: int = 16 * MIB
    buffered_bytes: int = 128 * MIB
    messages: int = 1_000
    connections: int = 512
    read_seconds: float = 30

    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 < getattr(self, field.name) < math.inf:
                raise ValueError(f"{field.name} must be more than 0, and finite")
        if self.buffered_bytes < self.body_bytes:
            raise ValueError("buffered_bytes must be at least body_bytes")
