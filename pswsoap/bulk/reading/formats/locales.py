"""What a workbook leaves to the country of whoever opens it."""

from dataclasses import dataclass, replace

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
_IN_ENGLISH = {15: "{day}-mmm-yy", 16: "{day}-mmm", 17: "mmm-yy"}


@dataclass(frozen=True)
class Names:
    """Words with spaces between. One that varies with the program is left out, or is `?`."""

    days: str
    months: str = ""
    short_days: str = ""
    short_months: str = ""
    halves: str = ""


_ENGLISH = Names(
    "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
    "January February March April May June July August September October November December",
    short_days="Mon Tue Wed Thu Fri Sat Sun",
    short_months="Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    halves="AM PM",
)
_IRISH_ENGLISH = replace(_ENGLISH, halves="")
_NORWEGIAN = Names(
    "mandag tirsdag onsdag torsdag fredag lørdag søndag",
    "januar februar mars april mai juni juli august september oktober november desember",
)
_DANISH = Names(
    _NORWEGIAN.days,
    "januar februar marts april maj juni juli august september oktober november december",
    short_months="jan feb mar apr maj jun jul aug sep okt nov dec",
)
_SWEDISH = Names(
    "måndag tisdag onsdag torsdag fredag lördag söndag",
    "januari februari mars april maj juni juli augusti september oktober november december",
    short_months=_DANISH.short_months,
)
_FINNISH = Names("maanantai tiistai keskiviikko torstai perjantai lauantai sunnuntai")
_ICELANDIC = Names(
    "mánudagur þriðjudagur miðvikudagur fimmtudagur föstudagur laugardagur sunnudagur",
    "janúar febrúar mars apríl maí júní júlí ágúst september október nóvember desember",
)
_GERMAN = Names(
    "Montag Dienstag Mittwoch Donnerstag Freitag Samstag Sonntag",
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    short_days="Mo Di Mi Do Fr Sa So",
    short_months="Jan Feb ? Apr Mai Jun Jul Aug Sep Okt Nov Dez",
)
_AUSTRIAN = Names(_GERMAN.days, _GERMAN.months.replace("Januar", "Jänner"), _GERMAN.short_days)

LANGUAGES = {
    name: names
    for known_as, names in {
        "409 809 en-us en-gb": _ENGLISH,
        "1809 en-ie": _IRISH_ENGLISH,
        "414 nb-no": _NORWEGIAN,
        "406 da-dk": _DANISH,
        "41d sv-se": _SWEDISH,
        "40b fi-fi": _FINNISH,
        "40f is-is": _ICELANDIC,
        "407 de-de": _GERMAN,
        "c07 de-at": _AUSTRIAN,
    }.items()
    for name in known_as.split()
}


@dataclass(frozen=True)
class Locale:
    """The defaults are for no country, and can be misread in none.

    A format that is left empty varies with the program.
    """

    date: str = "yyyy-mm-dd"
    point: str = "."
    thousands: str = " "
    names: Names | None = None
    truths: tuple[str, str] = ("FALSE", "TRUE")
    long_date: str = ""
    long_time: str = "hh:mm:ss"
    hour: str = "hh"
    per_cent: str = "%"
    date_separator: str = "/"

    def code(self, code: str | int) -> str:
        """A format that is given by its number, spelled out. Empty if it is not known."""
        if isinstance(code, str):
            return code
        known = _BUILT_IN.get(code) or (self.names is _ENGLISH and _IN_ENGLISH.get(code)) or ""
        day = self.hour.replace("h", "d")
        return known.format(date=self.date, day=day, hour=self.hour, per_cent=self.per_cent)


_DOTTED = Locale("dd.mm.yyyy", ",", ".", date_separator=".")
_NORWAY = replace(
    _DOTTED,
    thousands=" ",
    names=_NORWEGIAN,
    truths=("USANN", "SANN"),
    long_date="dddd d. mmmm yyyy",
    per_cent=" %",
)
_GERMANY = replace(
    _DOTTED, names=_GERMAN, truths=("FALSCH", "WAHR"), long_date="dddd, d. mmmm yyyy"
)
_BRITAIN = Locale("dd/mm/yyyy", ".", ",", _ENGLISH)

REGIONS = {
    "NO": _NORWAY,
    "SJ": _NORWAY,
    "SE": Locale("yyyy-mm-dd", ",", " ", _SWEDISH, ("FALSKT", "SANT"), date_separator="-"),
    "DK": replace(
        _DOTTED, date="dd-mm-yyyy", names=_DANISH, truths=("FALSK", "SAND"), date_separator="-"
    ),
    "FI": replace(
        _NORWAY,
        date="d.m.yyyy",
        names=_FINNISH,
        truths=("EPÄTOSI", "TOSI"),
        long_date="",
        long_time="",
        hour="h",
    ),
    "IS": replace(_DOTTED, date="d.m.yyyy", names=_ICELANDIC),
    "DE": _GERMANY,
    "AT": replace(_GERMANY, names=_AUSTRIAN, long_date=""),
    "GB": _BRITAIN,
    "IE": replace(_BRITAIN, names=_IRISH_ENGLISH),
    "US": replace(
        _BRITAIN, date="m/d/yyyy", long_date="dddd, mmmm d, yyyy", long_time="", hour="h"
    ),
}
# LibreOffice has words of its own for Iceland.
TRUTHS = {"RÉTT", "RANGT", *(word for locale in REGIONS.values() for word in locale.truths)}
