"""The number formats that conditional formatting gives in an .xls file."""

import struct
from collections.abc import Iterator

from pswsoap.bulk.reading.sheets.sheet import Area
from pswsoap.bulk.reading.sheets.xls_records import Kind, Record

_NEWER_HEADER = 12
_HAS_NUMBER_FORMAT, _IS_SPELLED_OUT, _IS_WIDE = 1 << 25, 1, 1


def number_formats(sheet: list[Record]) -> Iterator[tuple[Area, str | int]]:
    """Each area, with a format's code or the number of a built-in one.

    Rules follow the record that lists their areas, or an extension that names it by its id.
    """
    by_id: dict[int, list[Area]] = {}
    areas: list[Area] = []
    for kind, body in sheet:
        look = b""
        match kind:
            case Kind.RULED_AREAS:
                id_, areas = _ruled_areas(body)
                by_id[id_] = areas
            case Kind.NEWER_RULED_AREAS:
                _, areas = _ruled_areas(body[_NEWER_HEADER:])
            case Kind.RULE:
                look = body[6:]
            case Kind.NEWER_RULE:
                look = _sized(body, _NEWER_HEADER + 6)
            case Kind.RULE_EXTENSION:
                rule_follows, id_ = struct.unpack_from("<IH", body, _NEWER_HEADER)
                areas = by_id.get(id_, [])
                if not rule_follows and body[_NEWER_HEADER + 13]:
                    look = _sized(body, _NEWER_HEADER + 14)
        if look and (code := _number_format(look)) is not None:
            yield from ((area, code) for area in areas)


def _ruled_areas(body: bytes) -> tuple[int, list[Area]]:
    flag_and_id, count = struct.unpack_from("<2xH8xH", body)
    corners = struct.iter_unpack("<4H", body[14 : 14 + 8 * count])
    return flag_and_id >> 1, [
        Area(range(top + 1, bottom + 2), range(left, right + 1))
        for top, bottom, left, right in corners
    ]


def _sized(body: bytes, at: int) -> bytes:
    (size,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + size]


def _number_format(look: bytes) -> str | int | None:
    """`look` is what [MS-XLS] calls a DXFN."""
    parts, flags = struct.unpack_from("<IH", look)
    if not parts & _HAS_NUMBER_FORMAT:
        return None
    if not flags & _IS_SPELLED_OUT:
        return look[7]
    length, text_flags = struct.unpack_from("<HB", look, 8)
    width, codec = (2, "utf-16-le") if text_flags & _IS_WIDE else (1, "latin-1")
    return look[11 : 11 + length * width].decode(codec, "replace")
