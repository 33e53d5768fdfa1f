"""Named formats. Each module here, but `base` and `_*`, describes one in its `FORMAT`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import Format


@cache
def formats() -> dict[str, Format]:
    names = sorted(module.name for module in iter_modules(__path__) if module.name != "base")
    found = [import_module(f"{__name__}.{name}").FORMAT for name in names if name[0] != "_"]
    return {format.name: format for format in found}


def recognise_format(columns: TableColumns) -> Format | None:
    return next((format for format in formats().values() if format.recognises(columns)), None)
