"""Lets spyne 2.14 import on Python 3.12 and later.

Its bundled `six` serves `six.moves` through an importer with only the methods that 3.12 stopped
calling. This finder answers for the same modules in today's way. (`cgi`, which spyne also needs
and 3.13 dropped, comes from the `legacy-cgi` package.)
"""

import sys
import warnings
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SIX = "spyne.util.six"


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
    sys.meta_path.insert(0, _SixMoves())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about spyne's own code, which our users cannot mend
        import_module("spyne.protocol.soap")
