"""Reads a cell as a phone number, or as the text that a person sees in it."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from typing import Self, TypeGuard

from pswsoap.bulk.reading import formats
from pswsoap.bulk.reading.formats import locales
from pswsoap.bulk.reading.formats.locales import ExcelLocale
from pswsoap.bulk.reading.table import Cell, Formatted, Shown, Unshowable, Unshown
from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model.text import INVISIBLE

NO_VALUE = frozenset(("NULL", "NaN", "nan", "NaT", "<NA>", "\\N"))
"""What databases and data frames write for a missing value."""

_HARD_SPACE = re.compile("[\xa0\u2007\u202f]")
_INVISIBLE = re.compile(f"{INVISIBLE.pattern}|[\x01-\x08\x0e-\x1f\x7f-\x9f\u2800]")
# The ways in which people keep a spreadsheet from taking a phone number for a number.
_GUARDED = re.compile(r"""="(.*)"|'(.*?)'?""")
_SCIENTIFIC = re.compile(r"([0-9])(?:[.,]([0-9]{1,20}))?E\+?([0-9]{1,2})", re.IGNORECASE)
_DECIMAL = re.compile(r"(\+?[0-9]{8,20})[.,]([0-9]+)")
_THOUSANDS = re.compile(r"[0-9]{1,3}(,[0-9]{3}){2,5}")
_PHONE = re.compile(r"[+(]{0,2}(?:[0-9][\s().\-\u2010-\u2015\u2212]{0,3}){7,17}(?:,0+)?")
_DATE = re.compile(r"([0-9]{4}-[0-9]{1,2}-[0-9]{1,2}|[0-9]{1,2}[.\-][0-9]{1,2}[.\-][0-9]{4})\b.*")
_NEGATIVE = re.compile(r"[\-\u2212][0-9]")
_MENTIONED = re.compile(r"(?<![0-9])(?:[0-9] ?){7}[0-9]")
# Nearly every formula error is a word in capitals between # and ! or ?, whatever the language.
_MARKED_ERROR = re.compile(r"#[¡¿]?([^\W\d](?:[\w./ \-]{0,28}[\w.])?) ?[!?！？]")
# The others look like any hashtag, so they are known by name.
_UNMARKED_ERROR = re.compile(
    r"#(N/[ABDV]|N\.A\.|NV|ND|I/T|I/A|Н/Д|Н/A|Δ/Υ|YOK|PUUTTUU|HIÁNYZIK|NEDOSTUPNÝ|NEDOSTUPNÉ"
    r"|NENÍ_K_DISPOZICI|NEDEFINOVANÝ|GETTING_DATA|DATEN_ABRUFEN|HENTER_DATA|CHARGEMENT_DONNEES"
    r"|FMT|#{2,})"
)
# LibreOffice's, which have numbers.
_NUMBERED_ERROR = re.compile(
    r"(Err|Erro|Errore?|Errorea|Eroare|Feil|Fejl|Fel|Fehler|Fout|Virhe|Villa|Viga|Kļūda|Klaida"
    r"|Błąd|Chyba|Hiba|Hata|Napaka|Greška|Pogreška|Ошибка|Помилка|Грешка|Σφάλμα|Σφάλ"
    r"|エラー|错误|錯誤|오류)\.?\s?[:：] ?5[0-4][0-9]"
)

_NO_COUNTRY = ExcelLocale()


@dataclass(frozen=True)
class CellFormatter:
    """Shows cells as in one country. A workbook leaves dates and signs to whoever opens it."""

    locale: ExcelLocale = _NO_COUNTRY
    unknown_region: str | None = None

    @classmethod
    def of(cls, region: str | None) -> Self:
        locale = locales.REGIONS.get(region or "")
        return cls(locale) if locale else cls(unknown_region=region)

    @property
    def point(self) -> str:
        return self.locale.point

    def show(self, cell: Cell) -> str:
        """Return what the person saw. Raises `Unshowable` if that is an error, or is not known."""
        if _is_one_word(cell):
            return cell
        text = tidy(_seen(cell, self.locale))
        if is_error(text):
            raise Unshowable(error_flaw(text))
        if self.unknown_region and _seen(cell, _NO_COUNTRY) != _seen(cell, locales.REGIONS["NO"]):
            raise Unshowable(
                f"is shown in each country's own way, and that of {self.unknown_region} is not "
                "known; store it as text, or save the list as CSV"
            )
        return text


def _seen(cell: Cell, locale: ExcelLocale) -> str:
    match cell:
        case str():
            return cell
        case bool():
            return locale.truths[cell]
        case Formatted():
            return formats.show(cell, locale)
        case Shown():
            return cell.text
        case Unshown():
            raise Unshowable(cell.flaw)
    return formats.general(cell, locale)


def is_error(text: str) -> bool:
    """Whether a text is a formula's error, in any language, that was pasted or saved as text."""
    if not text.startswith("#"):
        return bool(_NUMBERED_ERROR.fullmatch(text))
    marked = _MARKED_ERROR.fullmatch(text)
    return marked[1] == marked[1].upper() if marked else bool(_UNMARKED_ERROR.fullmatch(text))


def error_flaw(shown: str) -> str:
    return f"holds the spreadsheet's error {quoted(shown)}"


def stored(cell: Cell) -> str | float:
    return cell.value if isinstance(cell, Formatted | Shown | Unshown) else cell


def struck_out(cell: Cell) -> Cell:
    return Unshown(
        "has text that is struck out; delete that, or remove the strikethrough", stored(cell)
    )


def tidy(text: str) -> str:
    """Undo what cannot be seen but would force Unicode: hard spaces, and å as two characters."""
    text = text.replace("\r\n", "\n").strip()
    return text if text.isascii() else unicodedata.normalize("NFC", _HARD_SPACE.sub(" ", text))


def _unformatted(cell: Cell) -> str:
    match cell:
        case str() | bool():
            return str(cell)
        case Unshown():
            return _unformatted(cell.value)
        case Shown(is_text=True) if cell.text:
            return cell.text
        case Formatted() if formats.is_date(cell):
            return formats.iso_date(cell)
        case Formatted() | Shown():
            return _with_prefix(cell, _unformatted(cell.value))
    return formats.plain(cell)


def _with_prefix(cell: Formatted | Shown, value: str) -> str:
    """Keep a calling code, plus or leading zero that a format adds, as it decides who is meant."""
    with suppress(Unshowable):
        shown = _seen(cell, _NO_COUNTRY)
        dialled = re.sub(r"[^0-9+]", "", shown)
        if value.isdigit() and dialled != value and dialled.endswith(value):
            return shown
    return value


def _is_one_word(cell: Cell) -> TypeGuard[str]:
    """Whether a cell is plain letters and digits, as most are. Those need no tidying."""
    return isinstance(cell, str) and cell.isascii() and cell.isalnum()


def typed(cell: Cell) -> str:
    """Return what is in the cell, without any format or guard."""
    if _is_one_word(cell):
        return cell
    text = _INVISIBLE.sub("", tidy(_unformatted(cell)))
    guarded = _GUARDED.fullmatch(text)
    return (guarded[1] or guarded[2] or "" if guarded else text).strip()


def looks_like_number(cell: Cell) -> bool:
    text = typed(cell)
    shapes = (_PHONE, _SCIENTIFIC, _THOUSANDS)
    return any(shape.fullmatch(text) for shape in shapes) and not _DATE.fullmatch(text)


def mentions_number(text: str) -> bool:
    """Whether a text has a phone number in it, as `90000001 (mother)` has."""
    return bool(_MENTIONED.search(text))


def number(cell: Cell) -> str:
    """Return the phone number, with what a spreadsheet did to it undone if nothing was lost."""
    if isinstance(cell, Unshown):
        raise InvalidMessage("to", f"the number's cell {cell.flaw}")
    text = typed(cell)
    if text.isdigit():
        return text
    if not text:
        raise InvalidMessage("to", "the number is missing")
    if _NEGATIVE.match(text):
        raise InvalidMessage(
            "to",
            f"{quoted(text)} is negative, as when a spreadsheet takes +47-90000001 for a "
            "subtraction; format the cell as text, and type the number again",
        )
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
