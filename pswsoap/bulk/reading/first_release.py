"""Writes a workbook's cells as pswsoap 0.1.0 did, with most of their formats ignored.

Nothing is sent like this. It only lets a list that was sent then be known again, so it must not
be improved.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Self

from pswsoap.bulk.reading import cells, formats
from pswsoap.bulk.reading.formats import dates
from pswsoap.bulk.reading.table import Cell, Formatted, Shown, Unshown

_COUNTRIES = {
    **dict.fromkeys(("NO", "SJ", "FI"), ("%d.%m.%Y", ",", " ")),
    **dict.fromkeys(("DK", "DE", "AT", "IS"), ("%d.%m.%Y", ",", ".")),
    **dict.fromkeys(("GB", "IE"), ("%d/%m/%Y", ".", ",")),
    "SE": ("%Y-%m-%d", ",", " "),
    "US": ("%m/%d/%Y", ".", ","),
}
_BUILT_IN = {
    1: "0",
    2: "0.00",
    9: "0%",
    10: "0.00%",
    **dict.fromkeys((3, 5, 6, 37, 38, 41, 42), "#,##0"),
    **dict.fromkeys((4, 7, 8, 39, 40, 43, 44), "#,##0.00"),
}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]\-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_DIGITS = re.compile(r"(?P<whole>[#0][#0,]*)(?:\.(?P<fixed>0*)(?P<optional>#*))?")
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]|^46$", re.IGNORECASE)
_ISO_TIME = re.compile(r"-?P ?([0-9]+)H([0-9]+)M([0-9.]+)S")
_WIDE = Context(prec=400, rounding=ROUND_HALF_UP)
_DAY = 86400


@dataclass(frozen=True)
class FirstReleaseFormatter:
    has_number_formats: bool
    day: str = "%Y-%m-%d"
    point: str = "."
    thousands: str = " "

    @classmethod
    def of(cls, region: str | None, *, is_xls: bool) -> Self:
        return cls(not is_xls, *_COUNTRIES.get(region or "", ()))

    def show(self, cell: Cell) -> str:
        try:
            return cells.tidy(self._show(cell))
        except (ValueError, ArithmeticError):
            return ""

    def _show(self, cell: Cell) -> str:
        match cell:
            case str(text) | Formatted(value=str(text)) | Shown(value=str(text), is_text=True):
                return text
            case bool() | Shown(value="true" | "false"):
                return str(getattr(cell, "value", cell)).upper()
            case Shown(value=str(iso)):
                return self._iso(iso)
            case Formatted() if formats.is_date(cell):
                return self._moment(cell)
            case Formatted() if self.has_number_formats:
                code = _BUILT_IN.get(cell.code, "") if isinstance(cell.code, int) else cell.code
                return self._formatted(float(cell.value), code[:255].split(";")[0])
            case Formatted() | Shown() | Unshown():
                return self._show(cell.value)
        return (formats.plain(cell) if cell else f"{cell:g}").replace(".", self.point)

    def _iso(self, iso: str) -> str:
        if time := _ISO_TIME.fullmatch(iso):
            seconds = 3600 * int(time[1]) + 60 * int(time[2]) + float(time[3])
            return _clock(seconds) if seconds < _DAY and iso[0] != "-" else iso.replace(" ", "T")
        moment = datetime.fromisoformat(iso)
        clock = f" {_clock(dates.days(iso) % 1 * _DAY)}" if " " in iso else ""
        return moment.strftime(self.day) + clock

    def _moment(self, cell: Formatted) -> str:
        days = float(cell.value)
        if days < 1 or _ELAPSED.search(str(cell.code)):
            return _clock(days * _DAY)
        first = datetime.fromisoformat("1904-01-01" if cell.from_1904 else "1899-12-30")
        days += days < 60 and not cell.from_1904  # Excel has a 29 February 1900
        clock = f" {_clock(days % 1 * _DAY)}" if days % 1 else ""
        return (first + timedelta(days)).strftime(self.day) + clock

    def _formatted(self, number: float, pattern: str) -> str:
        bare = _LITERAL.sub(lambda found: " " * len(found[0]), pattern)
        digits = _DIGITS.search(bare)
        if not digits or digits["whole"].endswith(",") or re.search("[#0?]", bare[digits.end() :]):
            return self._show(number)
        value = Decimal(f"{abs(number):.15g}") * (100 if "%" in bare else 1)
        before, after = (
            _LITERAL.sub(lambda found: found[1] or found[2] or found[3] or "", part)
            for part in (pattern[: digits.start()], pattern[digits.end() :])
        )
        return f"{before}{'-' * (number < 0)}{self._digits(value, digits)}{after}"

    def _digits(self, value: Decimal, pattern: re.Match[str]) -> str:
        fixed, optional = (len(pattern[name] or "") for name in ("fixed", "optional"))
        rounded = value.quantize(Decimal(1).scaleb(-min(fixed + optional, 30)), context=_WIDE)
        written = format(rounded, ",f" if "," in pattern["whole"] else "f")
        whole, _, fraction = written.partition(".")
        whole = whole.zfill(pattern["whole"].count("0")).replace(",", self.thousands)
        fraction = fraction[:fixed] + fraction[fixed:].rstrip("0")
        return f"{whole}{self.point}{fraction}" if fraction else whole


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}"
    return f"{clock}:{rest:02}" if rest else clock
