"""Reads each row's phone number. A national one belongs to the country that its row gives."""

import re
from contextlib import suppress
from functools import cache, lru_cache

import phonenumbers
from babel.core import Locale, get_global

from pswsoap.bulk.reading import Layout, Line, cells, header
from pswsoap.errors import InvalidMessage, UnreadableInput, quoted
from pswsoap.model import numbers

NO_COLUMN = "none"

_CODE_HEADING = re.compile(
    r"(?:\w+ |phone|mobile?)?(?:land[se]? ?(?:[kc]ode?|nummer|nr|prefiks|prefix)|maakoodi"
    r"|(?:landes|länder)(?:vorwahl|code)"
    r"|(?:country|calling|dial(?:l?ing)?|isd|idd) ?(?:code|prefix))(?: \w+){0,2}"
)
_COUNTRY_HEADING = re.compile(
    r"\b(?:(?:bosteds|hjem|hem)?land|country|maa)\b|prefi(?:x|ks)|vorwahl|retningsn|riktn|suuntan"
)
_CODE = re.compile(r"(?:\D*\+ ?|00)?([1-9][0-9]{0,2})(?:[.,]0+|\)?(?: \D*)?)")
_COUNTRY_LIKE = re.compile(r"[A-Z]{2,3}|[0-9]{2,3}|\D{4,}")  # Per is no Peruvian, and 1 is a count
_NO_COUNTRY = re.compile(r"0*|NULL")
# Cars' signs, and those of ISO's numbers for the Nordic countries that are no calling code.
_ALIASES = {"n": "NO", "s": "SE", "d": "DE", "578": "NO", "752": "SE", "208": "DK"}
_LANGUAGES = ("de", "fi", "is", "da", "sv", "nn", "nb", "en")
_INTERNATIONAL = re.compile(r"[( ]*(\+|00)")
_EXTENSION = re.compile(r"(?:\( ?[0-9]{1,5} ?\)| - [0-9]{1,5})\Z")
_BETWEEN_NUMBERS = re.compile(r":::|[/,;|\n]| (?:og|eller|and|or) ")


class Receivers:
    """Reads the rows' numbers, once it is settled which column, if any, gives their countries."""

    def __init__(self, layout: Layout, region: str | None, country_column: str | None) -> None:
        self._layout, self._region = layout, region
        self._country_column: int | None = None
        if country_column is None:
            self._country_column = self._find_country_column()
        elif country_column.casefold() != NO_COLUMN:
            self._country_column = layout.column(country_column)
        if self._country_column is not None:
            layout.description += (
                f", their countries in column {layout.label(self._country_column)}"
            )
        if layout.has_unrelated_heading:
            self._require_mobiles()

    def read(self, line: Line) -> str:
        """Return the row's number with its country code. Raises `InvalidMessage`."""
        return self._read(line, self._country_column)

    def _read(self, line: Line, column: int | None) -> str:
        typed = cells.number(line.cell(self._layout.to))
        try:
            return self._complete(typed, line, column)
        except InvalidMessage:
            parts = _BETWEEN_NUMBERS.split(typed)
            if len(parts) == 1 or not all(map(cells.looks_like_number, parts)):
                raise
        first, *others = {self._complete(cells.number(each), line, column) for each in parts}
        if others:
            count = "two" if len(others) == 1 else "several"
            raise InvalidMessage("to", f"the cell holds {count} numbers, {quoted(typed)}; keep one")
        return first

    def _complete(self, typed: str, line: Line, column: int | None) -> str:
        if _INTERNATIONAL.match(typed):
            return numbers.receiver(typed, self._region)
        if column is None or _NO_COUNTRY.fullmatch(country := cells.typed(line.cell(column))):
            return _without_plus(typed, self._region)
        if region := _region(country):
            return _in_country(typed, region)
        raise InvalidMessage(
            "to",
            f"{quoted(country)} in column {self._layout.label(column)} is no known country or "
            "calling code; write it like +45 or DK",
        )

    def _attempt(self, line: Line, column: int | None) -> str | None:
        try:
            return self._read(line, column)
        except InvalidMessage:
            return None

    def _find_country_column(self) -> int | None:
        """Find the one column of calling codes whose heading says so, or question the others."""
        layout = self._layout
        samples = {n: layout.sample(n) for n in range(len(layout.names)) if n != layout.to}
        coded = [n for n in samples if _CODE_HEADING.fullmatch(layout.names[n])]
        sure = [n for n in coded if 2 * sum(map(_is_code, samples[n])) > len(samples[n])]
        if len(sure) == 1:
            return sure[0]
        for column, values in samples.items():
            is_dialled = bool(values) and all(each[0] == "+" and _is_code(each) for each in values)
            if is_dialled or column in coded or _COUNTRY_HEADING.search(layout.names[column]):
                self._question(column, is_about_countries=True)
            elif values and all(_COUNTRY_LIKE.fullmatch(each) and _region(each) for each in values):
                self._question(column, is_about_countries=False)
        return None

    def _question(self, column: int, *, is_about_countries: bool) -> None:
        """Ask or remark, if taking a column for the numbers' countries would change a number.

        A country may be where the person lives, and not where the phone is from. Only a known
        country, in a column that is plainly about countries, stops the list.
        """
        remark = None
        for line in self._layout.rows:
            country = cells.typed(line.cell(column))
            region = _region(country)
            if (region == self._region if region else remark) or _NO_COUNTRY.fullmatch(country):
                continue
            usual, theirs = self._attempt(line, None), self._attempt(line, column)
            typed = cells.typed(line.cell(self._layout.to))
            if usual == theirs or (usual and not theirs and usual == re.sub(r"\D", "", typed)):
                continue
            words = (
                f"{line.number} has {quoted(country)} in column {self._layout.label(column)}, "
                f"which may be the country of its number {quoted(typed)}; if it is, give "
                f"--country-column {quoted(self._layout.name(column))}"
            )
            if is_about_countries and region:
                raise UnreadableInput(f"row {words}, and otherwise --country-column {NO_COLUMN}")
            remark = f"Row {words}."
            if not is_about_countries:
                break
        self._layout.remarks += [remark] if remark else []

    def _require_mobiles(self) -> None:
        """Ask about a column that was chosen by its digits alone, which may be dates of birth."""
        layout, rows = self._layout, self._layout.rows[: header.TOP]
        found = list(filter(None, (self._attempt(row, self._country_column) for row in rows)))
        if 2 * sum(map(numbers.is_mobile, found)) < len(found):
            raise UnreadableInput(
                f"only column {layout.label(layout.to)} could hold phone numbers, and they do not "
                "look like mobile ones; if they are, name it with --to-column"
            )


def _without_plus(typed: str, region: str | None) -> str:
    """Read a number that has no plus, and refuse one that may end in an extension.

    A national number with some digits after it can pass for a whole number of any country.
    """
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
    """Read a number as one of its row's country, even if it could be a whole foreign number."""
    try:
        return _without_plus(typed, region)
    except InvalidMessage:
        with suppress(InvalidMessage):
            number = numbers.receiver(f"+{numbers.code_of_region(region)}{typed}")
            if numbers.is_mobile(number) and not _EXTENSION.search(typed):
                return number
        raise


def _is_code(text: str) -> bool:
    return bool(_CODE.fullmatch(text) and _region(text))


@lru_cache(maxsize=1024)
def _region(country: str) -> str | None:
    """Return the region for a calling code, an ISO code, a name, or the likes of `NO - Norge`."""
    if country.casefold() in _ALIASES:
        return _ALIASES[country.casefold()]
    if code := _CODE.fullmatch(country[:100]):
        region = phonenumbers.region_code_for_country_code(int(code[1]))
    elif (region := country.upper()) not in phonenumbers.SUPPORTED_REGIONS:
        region = _regions_by_name().get(country.casefold().rpartition(" - ")[2], "")
    return region if region in phonenumbers.SUPPORTED_REGIONS else None


@cache
def _regions_by_name() -> dict[str, str]:
    aliases = get_global("territory_aliases").items()
    found = {alias.casefold(): to[0] for alias, to in aliases if alias.isalpha() and len(to) == 1}
    for language in _LANGUAGES:
        found |= {name.casefold(): region for region, name in Locale(language).territories.items()}
    return found
