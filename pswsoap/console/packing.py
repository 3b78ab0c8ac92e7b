"""Packing many ids and their versions into one field, so that a form can say what it counted."""

import base64
import json
import zlib
from collections.abc import Mapping
from itertools import accumulate, islice, pairwise

_MOST_CHARACTERS = 48_000  # within what a form may hold
_MOST_IDS = 1_000_000
_MOST_BYTES = 16 * _MOST_IDS


def pack(versions: Mapping[int, int], most: int = _MOST_IDS) -> tuple[str, int]:
    """Pack as many of the first as there is room for, and say how many. They must be in order."""
    ids = list(islice(versions, most))
    steps = [later - earlier for earlier, later in pairwise([0, *ids])]
    plain = json.dumps([steps, [versions[each] for each in ids]], separators=(",", ":"))
    text = base64.urlsafe_b64encode(zlib.compress(plain.encode())).decode()
    if len(text) > _MOST_CHARACTERS:
        return pack(versions, len(ids) * _MOST_CHARACTERS // len(text) * 9 // 10)
    return text, len(ids)


def unpack(text: str) -> dict[int, int]:
    """Read what `pack` wrote. Raises `ValueError`."""
    try:
        plain = zlib.decompressobj().decompress(base64.urlsafe_b64decode(text), _MOST_BYTES)
        steps, versions = json.loads(plain)
        found = dict(zip(accumulate(map(int, steps)), map(int, versions), strict=True))
    except (zlib.error, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(error) from None
    if not all(0 < each < 2**63 for each in found):
        raise ValueError("these are not ids")
    return found
