"""Whose number it is. A national number belongs to the country that its row gives, if any."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache

import phonenumbers

from pswsoap.bulk.reading import cells
from pswsoap.bulk.reading.layout import Layout, column_letter
from pswsoap.bulk.reading.table import Line
from pswsoap.errors import InvalidMessage, UnreadableInput, quoted
from pswsoap.model import numbers

NO_COLUMN = "none"

_CODE_HEADING = re.compile(
    r"(?:\w+ |phone|mobile?)?(?:land[se]? ?(?:[kc]ode?|nummer|nr|prefiks|prefix)|maakoodi"
    r"|(?:landes|länder)(?:vorwahl|code)"
    r"|(?:country|calling|dial(?:l?ing)?|isd|idd) ?(?:code|prefix))(?: \w+){0,2}"
)
_COUNTRY_HEADING = re.compile(
    r"(?:\w+ ){0,2}(?:(?:bosteds|hjem|hem)?land|country|nasjon|nation|maa)(?: \w+){0,2}"
)
# These head other things too, so the cells below them must bear them out.
_PREFIX_HEADING = re.compile(r"prefi(?:x|ks)|vorwahl|retningsn|riktn|suuntan")
_VAGUE_HEADING = re.compile(r"(?:\w+ )?(?:kode?|code|cc|iso)|")
_CODE = re.compile(r"(?:\D*\+ ?|00)?([1-9][0-9]{0,2})(?:[.,]0+|\)?(?: \D*)?)")
_INTERNATIONAL = re.compile(r"[( ]*(\+|00)")
_EXTENSION = re.compile(r"(?:\( ?[0-9]{1,5} ?\)| - [0-9]{1,5})\Z")
_LANGUAGES = ("de", "fi", "is", "da", "sv", "nn", "nb", "en")
_SAMPLE = 200


class Receivers:
    """Reads the rows' numbers. `country_column` is a column, `NO_COLUMN`, or None to find out."""

    def __init__(self, layout: Layout, region: str | None, country_column: str | None) -> None:
        self._layout, self._region = layout, region
        self._country_column: int | None = None
        if country_column is None:
            self._country_column = self._find_column()
        elif country_column.casefold() != NO_COLUMN:
            self._country_column = layout.column(country_column)

    @property
    def description(self) -> str:
        words = f"numbers in column {self._layout.label(self._layout.to)}"
        if self._country_column is None:
            return words
        return f"{words}, their countries in column {self._layout.label(self._country_column)}"

    def read(self, line: Line) -> str:
        return self._read(line, self._country_column)

    def _read(self, line: Line, column: int | None) -> str:
        typed = cells.number(line.cell(self._layout.to))
        country = "" if column is None else cells.typed(line.cell(column))
        if _INTERNATIONAL.match(typed):
            return numbers.receiver(typed, self._region)
        if column is None or not country:
            return _without_plus(typed, self._region)
        if region := _region(country):
            return _in_country(typed, region)
        raise InvalidMessage(
            "to",
            f"{quoted(country)} in column {self._layout.label(column)} is no known country or "
            "calling code; write it like +45 or DK",
        )

    def _find_column(self) -> int | None:
        """Calling codes under a heading that says so are used. A country may be where the person
        lives and not where the phone is from, so that is asked about, if it makes a difference."""
        candidates = list(self._candidates())
        sure = [column for column in candidates if self._holds_codes(column)]
        if len(sure) == 1:
            return sure[0]
        for column in candidates:
            for line in self._layout.rows:
                self._require_no_difference(line, column)
        return None

    def _candidates(self) -> Iterator[int]:
        for column, name in enumerate(self._layout.names):
            if column != self._layout.to and (
                _CODE_HEADING.fullmatch(name)
                or _COUNTRY_HEADING.fullmatch(name)
                or self._looks_like_countries(column, name)
            ):
                yield column

    def _looks_like_countries(self, column: int, name: str) -> bool:
        values = self._sample(column)
        regions = list(map(_region, values))
        if self._region and all(regions) and 3 * regions.count(self._region) > len(regions):
            return True  # whatever its heading: no other column names the home country so often
        is_beside = abs(column - self._layout.to) == 1
        is_hinted = _PREFIX_HEADING.search(name) or (is_beside and _VAGUE_HEADING.fullmatch(name))
        likely = [
            each
            for each in values
            if _names_country(each)
            and (is_hinted or each.startswith("+") or not (name or each.isdigit()))
        ]
        return 10 * len(likely) > 9 * len(values)

    def _holds_codes(self, column: int) -> bool:
        values = self._sample(column)
        is_headed = bool(_CODE_HEADING.fullmatch(self._layout.names[column]))
        return is_headed and 2 * sum(bool(_CODE.fullmatch(each)) for each in values) > len(values)

    def _sample(self, column: int) -> list[str]:
        typed = (cells.typed(line.cell(column)) for line in self._layout.rows[:_SAMPLE])
        return [each for each in typed if each]

    def _require_no_difference(self, line: Line, column: int) -> None:
        country = cells.typed(line.cell(column))
        if not country or (self._region and _region(country) == self._region):
            return
        usual, theirs = self._attempt(line, None), self._attempt(line, column)
        typed = cells.typed(line.cell(self._layout.to))
        if usual == theirs or (usual and not theirs and usual == re.sub(r"\D", "", typed)):
            return
        name = self._layout.headings[column] or column_letter(column)
        raise UnreadableInput(
            f"row {line.number} has {quoted(country)} in column {self._layout.label(column)}, "
            f"which may be the country of its number {quoted(typed)}; if it is, give "
            f"--country-column {quoted(name)}, and otherwise --country-column {NO_COLUMN}"
        )

    def _attempt(self, line: Line, column: int | None) -> str | None:
        try:
            return self._read(line, column)
        except InvalidMessage:
            return None


def _without_plus(typed: str, region: str | None) -> str:
    """A national number with some digits after it can pass for a whole number of any country."""
    number = numbers.receiver(typed, region)
    if region and (_EXTENSION.search(typed) or _is_foreign_and_no_mobile(number, region)):
        raise InvalidMessage(
            "to",
            f"{quoted(typed)} may have an extension or a note in it; "
            f"if it is +{number}, write it with a plus",
        )
    return number


def _is_foreign_and_no_mobile(number: str, region: str) -> bool:
    return not number.startswith(numbers.code_of_region(region)) and not numbers.is_mobile(number)


def _in_country(typed: str, region: str) -> str:
    """If it could also be another country's whole number, its own row's word decides."""
    try:
        return _without_plus(typed, region)
    except InvalidMessage:
        with suppress(InvalidMessage):
            number = numbers.receiver(f"+{numbers.code_of_region(region)}{typed}")
            if numbers.is_mobile(number) and not _EXTENSION.search(typed):
                return number
        raise


def _names_country(text: str) -> bool:
    """Per is no Peruvian, and 1 and 7 are more often counts."""
    is_code = len(text) > 1 and (text.isupper() or _CODE.fullmatch(text))
    return bool((is_code or len(text) > 3) and _region(text))


@lru_cache(maxsize=1024)
def _region(country: str) -> str | None:
    """From a calling code, an ISO code of two or three letters, or a name."""
    if code := _CODE.fullmatch(country[:100]):
        region = phonenumbers.region_code_for_country_code(int(code[1]))
    elif (region := country.upper()) not in phonenumbers.SUPPORTED_REGIONS:
        region = _regions_by_name().get(country.casefold(), "")
    return region if region in phonenumbers.SUPPORTED_REGIONS else None


@cache
def _regions_by_name() -> dict[str, str]:
    from babel.core import Locale, get_global  # slow to import, and most lists never need it

    aliases = get_global("territory_aliases").items()
    found = {alias.casefold(): to[0] for alias, to in aliases if alias.isalpha() and len(to) == 1}
    for language in _LANGUAGES:
        found |= {name.casefold(): region for region, name in Locale(language).territories.items()}
    return found
