"""A number, as one section of a format code shows it."""

from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import pairwise

from pswsoap.bulk.reading.formats.codes import GAP, Kind, Section, Token, Unsure
from pswsoap.bulk.reading.formats.locales import Locale
from pswsoap.bulk.reading.source import Unshowable

_WIDE = Context(prec=1000, rounding=ROUND_HALF_UP)
_POINT, _COMMA, _PER_CENT, _SLASH = (Token(Kind.MARK, mark) for mark in ".,%/")
_FILLERS = {"0": "0", "#": "", "?": GAP}
_MOST_DIGITS = 15
_WIDEST_GENERAL = 11


def plain(value: float) -> str:
    """All that a spreadsheet keeps of a number, by which 0.1 + 0.2 is 0.3."""
    return format(_decimal(value), "f")


def general(value: float, locale: Locale) -> str:
    """With no format, a long number is rounded to fit whatever width its column has."""
    text = plain(value)
    if len(text.lstrip("-")) > (_WIDEST_GENERAL if "." in text else _MOST_DIGITS):
        raise Unshowable(
            "has more digits than a spreadsheet shows; "
            "give it a format with a set number of decimals, or store it as text"
        )
    return text.replace(".", locale.point)


def show(value: float, section: Section, locale: Locale) -> str:
    tokens = section.tokens
    if section.has(Kind.GENERAL):
        if any(kind not in (Kind.GENERAL, Kind.LITERAL) for kind, _ in tokens):
            raise Unsure
        number = general(abs(value), locale)
        return "-" * (value < 0) + "".join(number if k is Kind.GENERAL else t for k, t in tokens)
    if not section.has(Kind.DIGIT):
        if value < 0 and tokens:
            raise Unsure
        return "".join(text for _, text in tokens)
    if _SLASH in tokens or tokens.count(_POINT) > 1 or tokens.count(_PER_CENT) > 1:
        raise Unsure
    size = _decimal(abs(value)).scaleb(2 * tokens.count(_PER_CENT))
    text, rounded = (_scientific if section.has(Kind.EXPONENT) else _fixed)(size, tokens, locale)
    return "-" * (value < 0 < rounded) + text


def _decimal(value: float) -> Decimal:
    return Decimal(f"{value or 0:.{_MOST_DIGITS}g}")


def _fixed(size: Decimal, tokens: list[Token], locale: Locale) -> tuple[str, Decimal]:
    tokens, grouped, thousands = _without_commas(tokens)
    point = tokens.index(_POINT) if _POINT in tokens else len(tokens)
    before, after = tokens[:point], tokens[point + 1 :]
    rounded = _round(size.scaleb(-3 * thousands), len(_places(after)))
    whole, _, fraction = format(rounded, "f").partition(".")
    text = _whole(whole.lstrip("0"), before, locale.thousands if grouped else "")
    if point < len(tokens):  # Excel shows the point even with no decimals after it
        text += locale.point + _fraction(fraction.rstrip("0"), after)
    return text, rounded


def _scientific(size: Decimal, tokens: list[Token], locale: Locale) -> tuple[str, Decimal]:
    at = next(n for n, token in enumerate(tokens) if token.kind is Kind.EXPONENT)
    mantissa, mark, after = tokens[:at], tokens[at].text, tokens[at + 1 :]
    whole = mantissa[: mantissa.index(_POINT)] if _POINT in mantissa else mantissa
    if len(_places(whole)) != 1 or _COMMA in tokens or not _places(after):
        raise Unsure
    size = Context(prec=len(_places(mantissa)), rounding=ROUND_HALF_UP).plus(size)
    power = size.adjusted() if size else 0
    text, _ = _fixed(size.scaleb(-power), mantissa, locale)
    sign = "-" if power < 0 else mark[1].strip("-")
    return f"{text}{mark[0]}{sign}{_whole(str(abs(power)), after, '')}", size


def _round(size: Decimal, decimals: int) -> Decimal:
    return size.quantize(Decimal(1).scaleb(-decimals), context=_WIDE)


def _places(tokens: list[Token]) -> list[int]:
    return [n for n, token in enumerate(tokens) if token.kind is Kind.DIGIT]


def _without_commas(tokens: list[Token]) -> tuple[list[Token], bool, int]:
    """A comma among the digits groups them, and each one after them divides by a thousand."""
    if _COMMA not in tokens:
        return tokens, False, 0
    for before, token in pairwise([_POINT, *tokens]):
        if token == _COMMA and before != _COMMA and before.kind is not Kind.DIGIT:
            raise Unsure
    last = max(_places(tokens))
    rest = [token for token in tokens if token != _COMMA]
    return rest, _COMMA in tokens[:last], tokens[last:].count(_COMMA)


def _whole(digits: str, tokens: list[Token], thousands: str) -> str:
    """Places are filled from the right, and the first takes all the digits that are left."""
    texts = [text for _, text in tokens]
    if not (places := _places(tokens)):
        places, texts = [len(texts)], [*texts, "#"]
    written = 0
    for place in reversed(places):
        cut = 0 if place == places[0] else -1
        digits, taken = digits[:cut], digits[cut:] or _FILLERS[texts[place]]
        texts[place] = ""
        for digit in reversed(taken):
            begins_group = written and written % 3 == 0 and digit != GAP
            texts[place] = digit + (thousands if begins_group else "") + texts[place]
            written += 1
    return "".join(texts)


def _fraction(digits: str, tokens: list[Token]) -> str:
    rest = iter(digits)
    return "".join(next(rest, _FILLERS[t]) if kind is Kind.DIGIT else t for kind, t in tokens)
