"""One list, with a rule on B3:B4 in each form that conditional formatting is stored in.

No library writes most of these forms, so they are spelled out from [MS-XLS] and [MS-XLSX].
"""

import struct
from xml.sax.saxutils import quoteattr

from tests.bulk.books import rewritten, xls, xlsx
from tests.bulk.lists import people

ROWS = [["Mobil", "Tekst"], *zip(people(4), [5, 6, "Hei", 8], strict=True)]
KRONER = '0" kr"'
_RULED, _ELSEWHERE = (2, 3, 1, 1), (1, 1, 1, 1)
_IF_TRUE, _TRUE = struct.pack("<2B2H", 2, 0, 2, 0), b"\x1d\x01"
_UNCHANGED = 0x3FFFFF
_CHANGES_NUMBERS = _UNCHANGED & ~(1 << 19) | 1 << 25


def xlsx_rule(code):
    def change(book, sheet):
        look = book.add_format({"bold": True} if code is None else {"num_format": code})
        sheet.conditional_format("B3:B4", {"type": "no_blanks", "format": look})

    return xlsx(ROWS, change)


def xlsx_newer_rule(code):
    look = "<font><b/></font>"
    if code is not None:
        id_, spelled = (164, code) if isinstance(code, str) else (code, "0.00")
        look = f'<numFmt numFmtId="{id_}" formatCode={quoteattr(spelled)}/>'
    extension = f"""<extLst><ext uri="{{78C0D931-6437-407d-A8EE-F0AAD7539E65}}"
      xmlns:x14="http://schemas.microsoft.com/office/spreadsheetml/2009/9/main"
      xmlns:xm="http://schemas.microsoft.com/office/excel/2006/main">
    <x14:conditionalFormattings><x14:conditionalFormatting>
      <x14:cfRule type="expression" priority="1"><xm:f>1=1</xm:f>
        <x14:dxf>{look}</x14:dxf></x14:cfRule><xm:sqref>B3:B4</xm:sqref>
    </x14:conditionalFormatting></x14:conditionalFormattings></ext></extLst></worksheet>"""
    return rewritten(xlsx(ROWS), lambda part: part.replace(b"</worksheet>", extension.encode()))


def xls_rule(code):
    return _xls(_record(0x1B0, _areas(1, _RULED)), _rule(code))


def xls_newer_rule(code):
    return _xls(_newer(0x879, _areas(1, _RULED)), _newer_rule(code))


def xls_extended_rule(code):
    extension = struct.pack("<I2H2BH2B", 0, 1, 0, 0, 1, 1, 1, 1) + _sized(_look(code))
    return _xls(*_two_plain_rules(), _newer(0x87B, extension + b"\x10" + bytes(16)))


def xls_added_rule(code):
    return _xls(*_two_plain_rules(), _newer(0x87B, struct.pack("<IH", 1, 1)), _newer_rule(code))


def _two_plain_rules():
    for id_, corners in enumerate((_RULED, _ELSEWHERE), 1):
        yield _record(0x1B0, _areas(id_, corners)) + _rule(None)


def _xls(*records):
    def add(sheet):
        written = sheet.get_biff_data
        sheet.get_biff_data = lambda: (data := written())[:-4] + b"".join(records) + data[-4:]

    return xls(ROWS, add)


def _areas(id_, corners):
    return struct.pack("<11H", 1, id_ << 1 | 1, *corners, 1, *corners)


def _rule(code):
    return _record(0x1B1, _IF_TRUE + _look(code) + _TRUE)


def _newer_rule(code):
    rest = struct.pack("<HB2HB16x", 0, 0, 1, 1, 16)
    return _newer(0x87A, _IF_TRUE + _sized(_look(code)) + _TRUE + rest)


def _look(code):
    if code is None:
        return struct.pack("<IH", _UNCHANGED, 0)
    if isinstance(code, int):
        return struct.pack("<IHxB", _CHANGES_NUMBERS, 0, code)
    text = code.encode("ascii" if code.isascii() else "utf-16-le")
    head = struct.pack("<I3HB", _CHANGES_NUMBERS, 1, len(text) + 5, len(code), not code.isascii())
    return head + text


def _sized(data):
    return struct.pack("<I", len(data)) + data


def _newer(kind, body):
    return _record(kind, struct.pack("<H10x", kind) + body)


def _record(kind, body):
    return struct.pack("<2H", kind, len(body)) + body
