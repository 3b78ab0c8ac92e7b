"""Workbooks as other programs than a spreadsheet write them."""

import io
import zipfile

import xlsxwriter
import xlwt

_NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "style", "table", "text", "meta")
)


def xlsx(rows, change=lambda book, sheet: None):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        change(book, sheet)
    return file.getvalue()


def xls(rows, change=lambda sheet: None):
    sheet = (book := xlwt.Workbook()).add_sheet("Ark1", cell_overwrite_ok=True)
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    change(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows, styles="", writer="LibreOffice/7.4"):
    """`rows` is XML, and goes under the headings Mobil and Tekst."""
    content = (
        f"<office:automatic-styles>{styles}</office:automatic-styles>"
        '<office:body><office:spreadsheet><table:table table:name="Ark1">'
        f"{ods_row('Mobil', ods_cell('Tekst'))}{rows}"
        "</table:table></office:spreadsheet></office:body>"
    )
    meta = f"<meta:generator>{writer}</meta:generator>"
    parts = {"content.xml": content, "meta.xml": meta, "META-INF/manifest.xml": ""}
    return zipped({name: f"<root {_NAMESPACES}>{xml}</root>" for name, xml in parts.items()})


def ods_row(number, cell="", attributes=""):
    return f"<table:table-row {attributes}>{ods_cell(number)}{cell}</table:table-row>"


def ods_cell(text, attributes='office:value-type="string"'):
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def rewritten(data, change):
    """With `change` made to each of its parts."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return zipped({name: change(archive.read(name)) for name in archive.namelist()})
