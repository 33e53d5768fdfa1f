"""Fail if a part of the package imports what it must not know, or if imports form a circle."""

import ast
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parent.parent / "fcscore"

_READING = ["scores", "tables", "rows", "grids", "description", "cases"]
_ANALYSING = [*_READING, "inference", "calibration", "decisions", "engine"]
# Every part may also import itself and these.
_BASE = ["errors", "stopping", "advice", "screen", "limits", "nesting"]
MAY_IMPORT = {
    "errors": [],
    "stopping": [],
    "advice": [],
    "screen": [],
    "limits": [],
    "nesting": [],
    "config": [],
    "scores": [],
    "tables": [],
    "inference": ["scores"],
    "calibration": ["scores"],
    "decisions": ["scores"],
    "fitting": ["scores", "inference", "config"],
    "simulation": ["scores", "inference", "config"],
    "rows": ["scores", "tables"],
    "grids": ["scores.arrays", "tables", "rows"],
    "description": ["scores", "tables", "rows", "grids", "config"],
    "cases": ["scores", "tables", "rows", "description"],
    "engine": [*_READING, "inference"],
    "analyses": _ANALYSING,
    "display": ["scores.arrays", "tables.atomic", "tables.escaping"],
    "nightly": [*_ANALYSING, "analyses", "display", "config"],
    "api": [*_ANALYSING, "analyses", "fitting", "simulation", "display", "config", "nightly"],
    "cli": ["api", "analyses", "display", "tables", "rows.keys"],
    "__init__": [],
    "__main__": ["cli"],
}
# These work on any description, so they must not know what a column's name means.
MUST_NOT_IMPORT = {
    "cases": ["description.guess", "description.formats"],
    "description.audit": ["description.guess", "description.formats"],
}
ONLY_IN = {
    "typer": ["cli"],
    "rich": ["cli"],
    "matplotlib": ["display"],
    "numba": ["scores"],
    "llvmlite": ["scores"],
    "distributed": ["engine"],
    "netCDF4": ["grids", "tables"],
    **{library: ["grids"] for library in ("cftime", "zarr", "eccodes")},
    "pyarrow": [
        "tables", "rows", "description", "cases", "engine", "analyses", "simulation", "display",
        "nightly", "api", "cli", "grids",
    ],
    "xarray": [],  # its objects are taken as they come
    **{peer: [] for peer in ("scoringrules", "properscoring", "polars", "arch", "mpmath")},
}  # fmt: skip


class Import(NamedTuple):
    place: str  # file and line
    module: str  # the importer, without the package's name
    name: str  # all of it, as in fcscore.tables.text.TextTable


def modules(package: Path) -> dict[str, Path]:
    return {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted(package.rglob("*.py"))
    }


def imports(package: Path) -> Iterator[Import]:
    """All of them: those in functions and under TYPE_CHECKING too."""
    for module, path in modules(package).items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                origin = ""
            elif isinstance(node, ast.ImportFrom):
                origin = "fcscore.(relative)." if node.level else f"{node.module}."
            else:
                continue
            place = f"{path.relative_to(package.parent)}:{node.lineno}"
            yield from (Import(place, module, origin + alias.name) for alias in node.names)


def within(name: str, *homes: str) -> bool:
    return any(f"{name}.".startswith(f"{home}.") for home in homes)


def part_of(module: str) -> str:
    return module.partition(".")[0]


def allowed(module: str, name: str) -> bool:
    part = part_of(module)
    library, _, inner = name.partition(".")
    if library != "fcscore":
        return part in ONLY_IN.get(library, [part])
    if any(within(module, own) and within(inner, *no) for own, no in MUST_NOT_IMPORT.items()):
        return False
    return not inner or within(inner, part, *_BASE, "__version__", *MAY_IMPORT.get(part, []))


def circles(edges: dict[tuple[str, str], str]) -> Iterator[str]:
    """`edges` has the place of each (importer, imported). No two circles share an edge."""
    left = {edge: place for edge, place in edges.items() if edge[0] != edge[1]}
    while True:
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for importer, imported in left:
            sorter.add(imported, importer)
        try:
            sorter.prepare()
        except CycleError as error:
            circle = error.args[1]
            places = [left.pop(edge) for edge in pairwise(circle)]
            yield f"{' -> '.join(circle)} ({', '.join(places)})"
        else:
            return


def faults(package: Path) -> list[str]:
    known, found = modules(package), list(imports(package))
    between_modules = {}
    for place, module, name in found:
        if within(name, "fcscore"):
            homes = [home for home in known if within(name, f"fcscore.{home}")]
            between_modules[module, max(homes, key=len, default="__init__")] = place
    between_parts = {(part_of(a), part_of(b)): place for (a, b), place in between_modules.items()}
    return [
        *(
            f"{part} has no line in MAY_IMPORT"
            for part in sorted(set(map(part_of, known)) - set(MAY_IMPORT))
        ),
        *(
            f"{place}: {module} must not import {name}"
            for place, module, name in found
            if not allowed(module, name)
        ),
        *(f"a circle of modules: {circle}" for circle in circles(between_modules)),
        *(f"a circle of parts: {circle}" for circle in circles(between_parts)),
    ]


def main() -> int:
    found = faults(PACKAGE)
    print("\n".join(found) or "Imports respect the layers, and form no circle.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
