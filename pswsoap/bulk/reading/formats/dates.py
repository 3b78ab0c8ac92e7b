"""Shows a date, a time or a duration by a format code. Each is stored as a number of days."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from pswsoap.bulk.reading.formats import codes, locales
from pswsoap.bulk.reading.formats.codes import FormatSection, Token, TokenKind, Unsure
from pswsoap.bulk.reading.formats.locales import ExcelLocale
from pswsoap.bulk.reading.table import Unshowable

_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_DAYS_TO_1904 = 1462

# Excel has a 29 February 1900, so it and LibreOffice are a day apart until then.
_SURE_DAYS = range(61, (datetime.max - _DAY_ZERO).days + 1)  # noqa: DTZ901
_NOISE = 1e-9  # days: what arithmetic on dates may be off by
_SECONDS = {"h": 3600, "n": 60, "s": 1}
_ZERO = Token(TokenKind.DIGIT, "0")
_HALF_DAY = Token(TokenKind.DATE, "am/pm")


def days(iso: str, *, from_1904: bool = False) -> float:
    """Convert a date or a time in ISO 8601 to the number that a workbook stores."""
    is_time = iso[2:3] == ":"
    moment = datetime.fromisoformat(f"{_DAY_ZERO:%Y-%m-%d}T{iso}" if is_time else iso)
    since = (moment.replace(tzinfo=None) - _DAY_ZERO) / timedelta(1)
    return since - _DAYS_TO_1904 * (from_1904 and not is_time)


def show(value: float, section: FormatSection, locale: ExcelLocale, *, from_1904: bool) -> str:
    if section.language in locales.SYSTEM_DATE:
        section = codes.sections(locale.long_date)[0]
    elif section.language in locales.SYSTEM_TIME:
        section = codes.sections(locale.long_time)[0]
    if value >= _SURE_DAYS.stop:
        raise Unsure
    tokens = _with_minutes(section.tokens)
    decimals = tokens.count(_ZERO)
    seconds, rest = divmod(int(value * 86400 * 10**decimals + 0.5), 10**decimals)
    _require_same_day(value, seconds, tokens)
    day = seconds // 86400 + _DAYS_TO_1904 * from_1904
    moment = _Moment(day, seconds, _HALF_DAY in tokens, section.language or locale.language)
    fraction = iter(f"{rest:0{decimals}}")
    texts = []
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        match token:
            case (TokenKind.DATE, part):
                texts.append(moment.part(part))
            case (TokenKind.MARK, "/"):  # Excel stores the country's own separator as a slash
                texts.append(locale.date_separator)
            case (TokenKind.MARK, ".") if following == _ZERO:
                texts.append(locale.point)
            case (TokenKind.DIGIT, "0"):
                texts.append(next(fraction))
            case (TokenKind.LITERAL, text) | (TokenKind.MARK, "." | "," as text):
                texts.append(text)
            case _:
                raise Unsure
    return "".join(texts)


def _require_same_day(value: float, seconds: int, tokens: list[Token]) -> None:
    """Refuse a day's last half second, which only Excel rounds into the next day."""
    parts = (text[0] for kind, text in tokens if kind is TokenKind.DATE)
    if seconds // 86400 > value + _NOISE and not set("dmy").isdisjoint(parts):
        raise Unsure


def _with_minutes(tokens: list[Token]) -> list[Token]:
    """Rename `m` to `n` where it means minutes, not the month: after hours or before seconds."""
    parts = [
        (n, text.strip("[]")) for n, (kind, text) in enumerate(tokens) if kind is TokenKind.DATE
    ]
    letters = f" {''.join(text[0] for _, text in parts)} "
    renamed = list(tokens)
    for (n, text), before, after in zip(parts, letters, letters[2:], strict=False):
        elapsed = tokens[n].text.startswith("[")
        if text in ("m", "mm") and (before == "h" or after == "s" or elapsed):
            renamed[n] = Token(TokenKind.DATE, tokens[n].text.replace("m", "n"))
    if _ZERO in tokens and ("s" not in letters or tokens.count(_ZERO) > 3):
        raise Unsure
    return renamed


@dataclass(frozen=True)
class _Moment:
    day: int
    seconds: int
    has_half_days: bool
    language: str | None

    def part(self, code: str) -> str:
        if code == "am/pm":
            return self._name(code, self.seconds % 86400 // 43200)
        if code[0] == "[" and code[1] in _SECONDS:
            return str(self.seconds // _SECONDS[code[1]]).zfill(len(code) - 2)
        if code[0] in _SECONDS:
            return str(self._clock(code[0])).zfill(min(len(code), 2))
        if self.day not in _SURE_DAYS:
            raise Unsure
        return self._of_date(code, _DAY_ZERO + timedelta(self.day))

    def _clock(self, unit: str) -> int:
        count = self.seconds // _SECONDS[unit]
        if unit != "h":
            return count % 60
        return (count % 12 or 12) if self.has_half_days else count % 24

    def _of_date(self, code: str, day: date) -> str:
        match code:
            case "d" | "dd" | "m" | "mm":
                return str(day.day if code[0] == "d" else day.month).zfill(len(code))
            case "yy" | "yyyy":
                return str(day.year)[-len(code) :]
            case "ddd" | "dddd":
                return self._name(code, day.weekday())
            case "mmm" | "mmmm":
                return self._name(code, day.month - 1)
        raise Unsure

    def _name(self, code: str, index: int) -> str:
        if self.language is None:
            raise Unshowable(
                "has a date or a time in words, and their language is not known; "
                "set the region, use a format with digits only, or save the list as CSV"
            )
        if not (words := locales.names(self.language, code)):
            raise Unsure
        return words[index]
