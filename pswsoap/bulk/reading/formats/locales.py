"""What a workbook leaves to the country of whoever opens it.

babel knows each language's words and signs. The tables here hold what is Excel's own.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

from babel import Locale

SHORT_DATE = 14
DATES_AND_TIMES = {*range(14, 23), *range(45, 48)}
SYSTEM_DATE = ("f800", "x-sysdate")
SYSTEM_TIME = ("f400", "x-systime")

# Formats that a file gives by number alone. One that is missing here cannot be shown for sure.
_BUILT_IN = {
    0: "General",
    1: "0",
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    9: "0{per_cent}",
    10: "0.00{per_cent}",
    11: "0.00E+00",
    SHORT_DATE: "{date}",
    15: "{day}{dash}mmm{dash}yy",
    16: "{day}{dash}mmm",
    17: "mmm{dash}yy",
    18: "h:mm AM/PM",
    19: "h:mm:ss AM/PM",
    20: "{hour}:mm",
    21: "{hour}:mm:ss",
    22: "{date} {hour}:mm",
    # Countries differ on whether these put a negative number in brackets.
    **dict.fromkeys((37, 38), "[>=0]#,##0"),
    **dict.fromkeys((39, 40), "[>=0]#,##0.00"),
    41: "[>0]#,##0",
    43: "[>0]#,##0.00",
    45: "mm:ss",
    46: "[h]:mm:ss",
    49: "@",
}
# A format names its language by Windows' number for it, or by a tag.
_TAGS = {"409": "en_us", "809": "en_gb", "1809": "en_ie", "407": "de_de", "c07": "de_at"}
_TAGS |= {"414": "nb_no", "406": "da_dk", "41d": "sv_se", "40b": "fi_fi", "40f": "is_is"}


@cache
def names(language: str, code: str) -> list[str]:
    """Return the words that a code such as `mmmm` shows, in order. Empty if they are not known.

    Programs abbreviate in different ways that mean the same, so Excel's three letters are used.
    """
    tag = _TAGS.get(language, language.replace("-", "_"))
    if code == "am/pm":
        return ["AM", "PM"] if tag in ("en_us", "en_gb") else []
    if tag not in _TAGS.values() or (tag, code) == ("fi_fi", "mmmm"):  # programs inflect those
        return []
    words = Locale.parse(tag).days if code[0] == "d" else Locale.parse(tag).months
    found = words["stand-alone"]["abbreviated" if len(code) == 3 else "wide"]
    length = 3 if len(code) == 3 and tag != "fi_fi" else None
    return [found[n].rstrip(".")[:length] for n in sorted(found)]


@dataclass(frozen=True)
class ExcelLocale:
    """How spreadsheets show values in one country. The defaults can be misread in none.

    A format that is left empty varies with the program.
    """

    language: str | None = None
    date: str = "yyyy-mm-dd"
    truths: tuple[str, str] = ("FALSE", "TRUE")
    long_date: str = ""
    long_time: str = "hh:mm:ss"
    hour: str = "hh"
    per_cent: str = "%"

    @cached_property
    def date_separator(self) -> str:
        return self.date.strip("dmy")[0] if self.language else "/"

    @cached_property
    def point(self) -> str:
        return self._sign("decimal") or "."

    @cached_property
    def thousands(self) -> str:
        return self._sign("group") or " "

    def _sign(self, name: str) -> str | None:
        return self.language and Locale.parse(self.language).number_symbols["latn"][name].strip()

    def code(self, code: str | int) -> str:
        """Spell out a format that is given by its number. Empty if it is not known."""
        if isinstance(code, str):
            return code
        day, dash = self.hour.replace("h", "d"), self.date_separator.replace("/", "-")
        parts = {"date": self.date, "hour": self.hour, "per_cent": self.per_cent}
        return _BUILT_IN.get(code, "").format(day=day, dash=dash, **parts)


_NORWAY = ExcelLocale("nb_no", "dd.mm.yyyy", ("USANN", "SANN"), "dddd d. mmmm yyyy", per_cent=" %")
_GERMANY = ExcelLocale("de_de", "dd.mm.yyyy", ("FALSCH", "WAHR"), "dddd, d. mmmm yyyy")

REGIONS = {
    "NO": _NORWAY,
    "SJ": _NORWAY,
    "SE": ExcelLocale("sv_se", "yyyy-mm-dd", ("FALSKT", "SANT")),
    "DK": ExcelLocale("da_dk", "dd-mm-yyyy", ("FALSK", "SAND")),
    "FI": ExcelLocale(
        "fi_fi", "d.m.yyyy", ("EPÄTOSI", "TOSI"), long_time="", hour="h", per_cent=" %"
    ),
    "IS": ExcelLocale("is_is", "d.m.yyyy"),
    "DE": _GERMANY,
    "AT": replace(_GERMANY, language="de_at", long_date=""),
    "GB": ExcelLocale("en_gb", "dd/mm/yyyy"),
    "IE": ExcelLocale("en_ie", "dd/mm/yyyy"),
    "US": ExcelLocale("en_us", "m/d/yyyy", long_date="dddd, mmmm d, yyyy", long_time="", hour="h"),
}
# LibreOffice has words of its own for Iceland.
TRUTHS = {"RÉTT", "RANGT", *(word for locale in REGIONS.values() for word in locale.truths)}
