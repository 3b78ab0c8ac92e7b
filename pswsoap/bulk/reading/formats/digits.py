"""Shows a number by one section of a format code."""

from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache
from itertools import pairwise

from pswsoap.bulk.reading.formats.codes import GAP, FormatSection, Token, TokenKind, Unsure
from pswsoap.bulk.reading.formats.locales import ExcelLocale
from pswsoap.bulk.reading.table import Unshowable

_WIDE = Context(prec=1000, rounding=ROUND_HALF_UP)
_POINT, _COMMA, _PER_CENT, _SLASH = (Token(TokenKind.MARK, mark) for mark in ".,%/")
_FILLERS = {"0": "0", "#": "", "?": GAP}
_MOST_DIGITS = 15
_KEPT = f".{_MOST_DIGITS}g"
_WIDEST_GENERAL = 11


def plain(value: float) -> str:
    """Write the 15 digits that a spreadsheet keeps of a number, by which 0.1 + 0.2 is 0.3."""
    text = _kept(value)
    return format(Decimal(text), "f") if "e" in text else text


def general(value: float, locale: ExcelLocale) -> str:
    """Show a number with no format. A long one is refused: it is rounded to fit its column."""
    text = plain(value)
    if len(text.lstrip("-")) > (_WIDEST_GENERAL if "." in text else _MOST_DIGITS):
        raise Unshowable(
            "has more digits than a spreadsheet shows; "
            "give it a format with a set number of decimals, or store it as text"
        )
    return text.replace(".", locale.point)


def show(value: float, section: FormatSection, locale: ExcelLocale) -> str:
    tokens = section.tokens
    if section.has(TokenKind.GENERAL):
        if any(kind not in (TokenKind.GENERAL, TokenKind.LITERAL) for kind, _ in tokens):
            raise Unsure
        number = general(abs(value), locale)
        return "-" * (value < 0) + "".join(
            number if k is TokenKind.GENERAL else t for k, t in tokens
        )
    if not section.has(TokenKind.DIGIT):
        if value < 0 and tokens:
            raise Unsure
        return "".join(text for _, text in tokens)
    text, rounded = _shape(section).show(Decimal(_kept(abs(value))), locale)
    return "-" * (value < 0 < rounded) + text


def _kept(value: float) -> str:
    return format(value or 0, _KEPT)


class _Places:
    """Places for digits, with whatever stands between them."""

    def __init__(self, tokens: list[Token]) -> None:
        self._texts = [text for _, text in tokens]
        self._places = _places(tokens)
        self.count = len(self._places)

    def from_the_right(self, digits: str, thousands: str = "") -> str:
        """Fill the places from the right. The first takes all the digits that are left."""
        if not self._places:
            return "".join(self._texts) + digits
        texts, written = self._texts.copy(), 0
        for place in reversed(self._places):
            cut = 0 if place == self._places[0] else -1
            digits, taken = digits[:cut], digits[cut:] or _FILLERS[texts[place]]
            texts[place] = ""
            for digit in reversed(taken):
                begins_group = written and written % 3 == 0 and digit != GAP
                texts[place] = digit + (thousands if begins_group else "") + texts[place]
                written += 1
        return "".join(texts)

    def from_the_left(self, digits: str) -> str:
        texts = self._texts.copy()
        for n, place in enumerate(self._places):
            texts[place] = digits[n : n + 1] or _FILLERS[texts[place]]
        return "".join(texts)


class _Fixed:
    def __init__(self, tokens: list[Token]) -> None:
        tokens, self._is_grouped, thousands = _without_commas(tokens)
        self._scale = 2 * tokens.count(_PER_CENT) - 3 * thousands
        self._has_point = _POINT in tokens
        point = tokens.index(_POINT) if self._has_point else len(tokens)
        self.whole, self.fraction = _Places(tokens[:point]), _Places(tokens[point + 1 :])
        self._step = Decimal(1).scaleb(-self.fraction.count)

    def show(self, size: Decimal, locale: ExcelLocale) -> tuple[str, Decimal]:
        """Return the text, and the number that is left after rounding."""
        rounded = size.scaleb(self._scale).quantize(self._step, context=_WIDE)
        whole, _, fraction = format(rounded, "f").partition(".")
        text = self.whole.from_the_right(whole.lstrip("0"), locale.thousands * self._is_grouped)
        if self._has_point:  # Excel shows it even with no decimals after it
            text += locale.point + self.fraction.from_the_left(fraction.rstrip("0"))
        return text, rounded


class _Scientific:
    def __init__(self, tokens: list[Token]) -> None:
        at = next(n for n, token in enumerate(tokens) if token.kind is TokenKind.EXPONENT)
        if _COMMA in tokens or _PER_CENT in tokens:
            raise Unsure
        self._mark = tokens[at].text
        self._mantissa, self._power = _Fixed(tokens[:at]), _Places(tokens[at + 1 :])
        if self._mantissa.whole.count != 1 or not self._power.count:
            raise Unsure

    def show(self, size: Decimal, locale: ExcelLocale) -> tuple[str, Decimal]:
        size = Context(prec=1 + self._mantissa.fraction.count, rounding=ROUND_HALF_UP).plus(size)
        power = size.adjusted() if size else 0
        text, _ = self._mantissa.show(size.scaleb(-power), locale)
        sign = "-" if power < 0 else self._mark[1].strip("-")
        return f"{text}{self._mark[0]}{sign}{self._power.from_the_right(str(abs(power)))}", size


@lru_cache(maxsize=1024)
def _shape(section: FormatSection) -> _Fixed | _Scientific:
    tokens = section.tokens
    if _SLASH in tokens or tokens.count(_POINT) > 1 or tokens.count(_PER_CENT) > 1:
        raise Unsure
    return _Scientific(tokens) if section.has(TokenKind.EXPONENT) else _Fixed(tokens)


def _places(tokens: list[Token]) -> list[int]:
    return [n for n, token in enumerate(tokens) if token.kind is TokenKind.DIGIT]


def _without_commas(tokens: list[Token]) -> tuple[list[Token], bool, int]:
    """Return the other tokens, whether commas group the digits, and how many divide by 1,000."""
    if _COMMA not in tokens:
        return tokens, False, 0
    for before, token in pairwise([_POINT, *tokens]):
        if token == _COMMA and before != _COMMA and before.kind is not TokenKind.DIGIT:
            raise Unsure
    last = max(_places(tokens))
    rest = [token for token in tokens if token != _COMMA]
    return rest, _COMMA in tokens[:last], tokens[last:].count(_COMMA)
