"""Imports spyne 2.14 on any Python, and leaves the host program's import system as it was.

Its bundled `six` serves `six.moves` through an importer with only the methods that 3.12 stopped
calling. This finder answers for the same modules in today's way. Both are taken away again, since
the old one warns on, and under `-W error` breaks, every import that reaches it. (`cgi`, which spyne
also needs and 3.13 dropped, comes from the `legacy-cgi` package.)
"""

import sys
import warnings
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SIX = "spyne.util.six"
# All that any part of spyne imports from there. Once they are loaded, no importer is needed.
_MOVES = ("collections_abc", "http_cookies", "urllib.error", "urllib.parse", "urllib.request")


class _SixMoves(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname.startswith(_SIX + ".") and fullname in _importer().known_modules:
            return ModuleSpec(fullname, self, is_package=_importer().is_package(fullname))
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module: ModuleType = _importer().load_module(spec.name)
        return module

    def exec_module(self, module: ModuleType) -> None:
        """The module is whole as it comes."""


def _importer() -> Any:
    return sys.modules[_SIX]._importer


def prepare_spyne() -> None:
    finder, is_ours = _SixMoves(), _SIX not in sys.modules
    sys.meta_path.insert(0, finder)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about spyne's own code, which our users cannot mend
            import_module("spyne.protocol.soap")
            for name in _MOVES:
                import_module(f"{_SIX}.moves.{name}")
    finally:
        sys.meta_path.remove(finder)
        if is_ours and _SIX in sys.modules:
            sys.meta_path.remove(_importer())
