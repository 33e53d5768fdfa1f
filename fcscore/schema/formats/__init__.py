"""Named formats. Each module here defines one as its `FORMAT`, except `base` and `_*`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import Format


@cache
def formats() -> dict[str, Format]:
    """Every format by its name, in the order of their modules' names."""
    modules = sorted(module.name for module in iter_modules(__path__) if module.name != "base")
    defined = [import_module(f"{__name__}.{name}").FORMAT for name in modules if name[0] != "_"]
    return {format.name: format for format in defined}


def recognise_format(columns: TableColumns) -> Format | None:
    """The first format that recognises a table, if any does."""
    return next((format for format in formats().values() if format.recognises(columns)), None)
