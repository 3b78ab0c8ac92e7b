"""Opens the zip archive of XML parts that both .xlsx and .ods files are."""

import io
import zipfile
from collections.abc import Iterator

from lxml import etree

Element = etree._Element


class Package:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._names = {_fold(name): name for name in self._archive.namelist()}

    def __contains__(self, name: str) -> bool:
        return _fold(name) in self._names

    def tree(self, name: str) -> Element:
        """Parse a part. One that is missing gives an empty element."""
        if name not in self:
            return etree.Element("missing")
        data = self._archive.read(self._names[_fold(name)])
        return etree.fromstring(data, etree.XMLParser(resolve_entities="internal"))

    def elements(self, name: str, *tags: str) -> Iterator[Element]:
        """Yield the elements with these tags one by one, and free each, as a part may be large."""
        with self._archive.open(self._names[_fold(name)]) as part:
            ends = etree.iterparse(part, tag=tags, resolve_entities="internal")  # type: ignore[call-overload]
            for _, element in ends:
                yield element
                element.clear()


def _fold(name: str) -> str:
    return name.replace("\\", "/").lstrip("/").lower()
