"""Fail if a part of the package imports a part, or a library, that it must not know."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent / "fcscore"

# Every part may also import itself and `errors`.
MAY_IMPORT = {
    "errors": [],
    "config": [],
    "scores": [],
    "tables": [],
    "inference": ["scores"],
    "calibration": ["scores"],
    "fitting": ["scores", "inference", "config"],
    "simulation": ["scores", "inference", "config"],
    "cases": ["scores", "tables"],
    "engine": ["scores", "tables", "cases", "inference"],
    "report": ["scores.arrays", "tables.atomic", "tables.escaping"],
    "nightly": [
        "scores",
        "tables",
        "cases",
        "inference",
        "calibration",
        "engine",
        "report",
        "config",
        "api",
    ],
    "api": [
        "scores",
        "tables",
        "cases",
        "inference",
        "calibration",
        "fitting",
        "simulation",
        "engine",
        "report",
        "config",
        "nightly",
    ],
    "cli": ["api", "report", "tables", "cases.keys"],
    "__init__": [],
    "__main__": ["cli"],
}
ONLY_IN = {
    "typer": ["cli"],
    "rich": ["cli"],
    "matplotlib": ["report"],
    "numba": ["scores"],
    "distributed": ["engine"],
    "pyarrow": ["tables", "cases", "engine", "simulation", "report", "nightly", "api", "cli"],
    **{peer: [] for peer in ("scoringrules", "properscoring", "polars", "arch", "mpmath")},
}


def imports(path: Path) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "fcscore.(relative)" if node.level else node.module
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def allowed(part: str, name: str) -> bool:
    library, _, inner = name.partition(".")
    if library != "fcscore":
        return part in ONLY_IN.get(library, [part])
    known = [part, "errors", "__version__", *MAY_IMPORT[part]]
    return not inner or any(f"{inner}.".startswith(f"{other}.") for other in known)


def main() -> int:
    faults = [
        f"{path.relative_to(PACKAGE.parent)}:{line}: {part} must not import {name}"
        for path in sorted(PACKAGE.rglob("*.py"))
        for part in [path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for line, name in imports(path)
        if not allowed(part, name)
    ]
    print("\n".join(faults) or "Imports respect the layers.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
