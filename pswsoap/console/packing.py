"""Many ids in one field of a form, so that an action is on just those that its page counted."""

import base64
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise

_MOST_CHARACTERS = 48_000  # within what a form may hold
_MOST_IDS = 1_000_000
_MOST_BYTES = 8 * _MOST_IDS


def pack(ids: Sequence[int]) -> tuple[str, int]:
    """As many of the first as there is room for, and how many that is. They must be in order."""
    ids = ids[:_MOST_IDS]
    steps = ",".join(str(later - earlier) for earlier, later in pairwise([0, *ids]))
    text = base64.urlsafe_b64encode(zlib.compress(steps.encode())).decode()
    if len(text) > _MOST_CHARACTERS:
        return pack(ids[: len(ids) * _MOST_CHARACTERS // len(text) * 9 // 10])
    return text, len(ids)


def unpack(text: str) -> list[int]:
    """Raises `ValueError`."""
    unpacker = zlib.decompressobj()
    try:
        steps = unpacker.decompress(base64.urlsafe_b64decode(text), _MOST_BYTES)
    except zlib.error as error:
        raise ValueError(error) from None
    ids = list(accumulate(map(int, steps.split(b","))))
    if not (unpacker.eof and min(ids) > 0 and max(ids) < 2**63):
        raise ValueError("these are not ids")
    return ids
