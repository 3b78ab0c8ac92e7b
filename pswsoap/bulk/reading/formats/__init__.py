"""Applies Excel's format codes, such as `#,##0.00` and `d. mmmm`, to stored values.

What Excel and LibreOffice may show in different ways raises `Unshowable`, and is never guessed.
"""

import re

from pswsoap.bulk.reading.formats import codes, dates, digits, locales
from pswsoap.bulk.reading.formats.codes import GAP, FormatSection, TokenKind
from pswsoap.bulk.reading.formats.digits import general, plain
from pswsoap.bulk.reading.formats.locales import ExcelLocale
from pswsoap.bulk.reading.table import Formatted, Unshowable
from pswsoap.errors import quoted

__all__ = ["alters_text", "general", "is_date", "iso_date", "plain", "show"]

_GAPS = re.compile(f"[ {GAP}]+")


def show(cell: Formatted, locale: ExcelLocale) -> str:
    code = locale.code(cell.code)
    try:
        text = _show(cell, codes.sections(code), locale)
    except codes.Unsure:
        which = f"the format {quoted(code)}" if code else "a format"
        raise Unshowable(
            f"has {which}, which cannot be shown for sure; "
            "give it a plainer format, or save the list as CSV"
        ) from None
    return _GAPS.sub(lambda room: " " if GAP in room[0] else room[0], text)


def is_date(cell: Formatted) -> bool:
    """Whether the cell is shown as a date or a time."""
    if isinstance(cell.code, int):
        return not isinstance(cell.value, str) and cell.code in locales.DATES_AND_TIMES
    try:
        return not isinstance(cell.value, str) and codes.sections(cell.code)[0].is_date
    except codes.Unsure:
        return False


def iso_date(cell: Formatted) -> str:
    """Return the date as `2027-05-17`, or the stored number if it is too large to be a date."""
    try:
        return show(cell._replace(code="yyyy-mm-dd"), ExcelLocale())
    except Unshowable:
        return plain(float(cell.value))


def alters_text(code: str | int) -> bool:
    """Whether a format changes how a text is shown. Few do, so most texts need not keep theirs."""
    try:
        return show(Formatted("x", code), ExcelLocale()).strip() != "x"
    except Unshowable:
        return isinstance(code, str) and "@" in code


def _show(cell: Formatted, sections: tuple[FormatSection, ...], locale: ExcelLocale) -> str:
    if isinstance(cell.value, str):
        section = codes.for_text(sections)
        return "".join(
            cell.value if kind is TokenKind.TEXT else text for kind, text in section.tokens
        )
    section, value = codes.for_number(sections, cell.value)
    if not section.is_date:
        return digits.show(value, section, locale)
    if cell.value < 0:
        raise codes.Unsure
    return dates.show(value, section, locale, from_1904=cell.from_1904)
