"""A provider's JSON, read as tolerantly as its XML."""

import json
from typing import Any

from pswsoap.adapters.reader import charset
from pswsoap.errors import UnreadableInput


def read_json(body: bytes, content_type: str) -> tuple[Any, list[str]]:
    """Read a JSON value, and list the repairs. It is UTF-8 by default, and numbers stay text."""
    label = content_type if "charset" in content_type.lower() else "charset=utf-8"
    text, repair = charset.decode(body, label)
    try:
        value = json.loads(text, strict=False, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        raise UnreadableInput("the body is not JSON") from None
    return value, [repair] if repair else []
