"""A cell as a phone number, and as the text that a person sees in it."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Self

from pswsoap.bulk.reading.source import Cell, Formatted
from pswsoap.errors import InvalidMessage, quoted

_HARD_SPACE = re.compile("[\xa0\u2007\u202f]")
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
# The ways in which people keep a spreadsheet from taking a phone number for a number.
_GUARDED = re.compile(r"""="(.*)"|'(.*?)'?""")
_SCIENTIFIC = re.compile(r"([0-9])(?:[.,]([0-9]{1,20}))?E\+?([0-9]{1,2})", re.IGNORECASE)
_DECIMAL = re.compile(r"(\+?[0-9]{8,20})[.,]([0-9]+)")
_THOUSANDS = re.compile(r"[0-9]{1,3}(,[0-9]{3}){2,5}")
_PHONE = re.compile(r"[+(]{0,2}(?:[0-9][\s().\-\u2010-\u2015]{0,3}){7,17}(?:,0+)?")
_DATE = re.compile(r"([0-9]{4}-[0-9]{1,2}-[0-9]{1,2}|[0-9]{1,2}[.\-][0-9]{1,2}[.\-][0-9]{4})\b.*")

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]\-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_DIGITS = re.compile(r"(?P<whole>[#0][#0,]*)(?:\.(?P<fixed>0*)(?P<optional>#*))?")
_WIDE = Context(prec=400, rounding=ROUND_HALF_UP)

_STYLES = {
    "NO SJ FI": ("{0:%d.%m.%Y}", ",", " "),
    "DK DE AT IS": ("{0:%d.%m.%Y}", ",", "."),
    "SE": ("{0:%Y-%m-%d}", ",", " "),
    "GB IE": ("{0:%d/%m/%Y}", ".", ","),
    "US": ("{0:%m/%d/%Y}", ".", ","),
}


@dataclass(frozen=True)
class Style:
    """How a country writes dates and numbers. A workbook leaves that to whoever opens it."""

    day: str = "{0:%Y-%m-%d}"
    point: str = "."
    thousands: str = " "

    @classmethod
    def of(cls, region: str | None) -> Self:
        return cls(*next((each for key, each in _STYLES.items() if region in key.split()), ()))

    def show(self, cell: Cell) -> str:
        match cell:
            case str():
                return _tidy(cell)
            case bool():
                return str(cell).upper()
            case Formatted():
                return self._formatted(cell)
            case date() | time() | timedelta():
                return self._moment(cell)
        return format(_decimal(cell), "f").replace(".", self.point)

    def _moment(self, cell: date | time | timedelta) -> str:
        match cell:
            case datetime():
                return f"{self.day.format(cell)} {self._moment(cell.time())}"
            case date():
                return self.day.format(cell)
            case time():
                seconds = cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
            case _:
                seconds = cell.total_seconds()
        minutes, rest = divmod(round(abs(seconds)), 60)
        clock = f"{'-' * (seconds < 0)}{minutes // 60:02}:{minutes % 60:02}"
        return f"{clock}:{rest:02}" if rest else clock

    def _formatted(self, cell: Formatted) -> str:
        """Decimals, thousands, leading zeros, per cent and units. Other formats are ignored."""
        pattern = cell.pattern.split(";")[0]
        bare = _LITERAL.sub(lambda found: " " * len(found[0]), pattern)
        digits = _DIGITS.search(bare)
        if not digits or digits["whole"].endswith(",") or re.search("[#0?]", bare[digits.end() :]):
            return self.show(cell.value)
        value = _decimal(cell.value) * (100 if "%" in bare else 1)
        before, after = (
            _LITERAL.sub(lambda found: found[1] or found[2] or found[3] or "", part)
            for part in (pattern[: digits.start()], pattern[digits.end() :])
        )
        text = f"{before}{'-' * (cell.value < 0)}{self._digits(abs(value), digits)}{after}"
        return _tidy(text)

    def _digits(self, value: Decimal, pattern: re.Match[str]) -> str:
        fixed, optional = (len(pattern[name] or "") for name in ("fixed", "optional"))
        rounded = value.quantize(Decimal(1).scaleb(-min(fixed + optional, 30)), context=_WIDE)
        whole, _, fraction = format(rounded, ",f" if "," in pattern["whole"] else "f").partition(
            "."
        )
        whole = whole.zfill(pattern["whole"].count("0")).replace(",", self.thousands)
        fraction = fraction[:fixed] + fraction[fixed:].rstrip("0")
        return f"{whole}{self.point}{fraction}" if fraction else whole


def _tidy(text: str) -> str:
    """Undo what cannot be seen but would force Unicode: hard spaces, and å as two characters."""
    text = text.replace("\r\n", "\n").strip()
    return text if text.isascii() else unicodedata.normalize("NFC", _HARD_SPACE.sub(" ", text))


def _decimal(number: float) -> Decimal:
    """A spreadsheet shows 15 digits, so that 0.1 + 0.2 is 0.3."""
    return Decimal(f"{number:.15g}")


def typed(cell: Cell) -> str:
    """What is in the cell, without any format or guard."""
    text = _INVISIBLE.sub("", _PLAIN.show(cell.value if isinstance(cell, Formatted) else cell))
    guarded = _GUARDED.fullmatch(text)
    return (guarded[1] or guarded[2] or "" if guarded else text).strip()


_PLAIN = Style()


def looks_like_number(cell: Cell) -> bool:
    text = typed(cell)
    shapes = (_PHONE, _SCIENTIFIC, _THOUSANDS)
    return any(shape.fullmatch(text) for shape in shapes) and not _DATE.fullmatch(text)


def number(cell: Cell) -> str:
    """The phone number, with what a spreadsheet did to it undone where nothing was lost."""
    text = typed(cell)
    if text.isdigit():
        return text
    if not text:
        raise InvalidMessage("to", "the number is missing")
    if found := _SCIENTIFIC.fullmatch(text):
        return _unshortened(found)
    if _THOUSANDS.fullmatch(text):
        return text.replace(",", "")
    decimal = _DECIMAL.fullmatch(text)
    if _DATE.fullmatch(text) or (decimal and decimal[2].strip("0")):
        raise InvalidMessage("to", f"{quoted(text)} is a date or an amount, not a phone number")
    return decimal[1] if decimal else text


def _unshortened(found: re.Match[str]) -> str:
    digits = found[1] + (found[2] or "")
    if len(digits) == int(found[3]) + 1 and not digits.endswith("00"):
        return digits
    raise InvalidMessage(
        "to",
        f"the spreadsheet's number format has shortened the number to {quoted(found[0])}; "
        "format the column as text in the original and save it again, or use the .xlsx itself",
    )
