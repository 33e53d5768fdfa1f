"""Tables for the eye: rounded, and in several parts where the terminal is too narrow for one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
from rich import box
from rich.cells import cell_len
from rich.console import JustifyMethod
from rich.table import Table
from rich.text import Text

from fcscore.columns.keys import as_text
from fcscore.diagnostics import printable

_GAP = 2


@dataclass(frozen=True)
class _TextColumn:
    name: str
    cells: list[str]
    numeric: bool

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.name, *self.cells]))

    @property
    def prose(self) -> bool:
        return any(" " in cell and len(cell) > 24 for cell in self.cells)


def rich_tables(table: pa.Table, width: int) -> Iterator[Table]:
    """Each part repeats the columns before `n` or the first result, which name the row."""
    columns = [_column(name, table[name]) for name in table.column_names]
    if any(column.prose for column in columns):
        yield _part(columns, None)  # words can wrap
        return
    results = (i for i, f in enumerate(table.schema) if pa.types.is_floating(f.type))
    labels = table.column_names.index("n") if "n" in table.column_names else next(results, 1)
    part = columns[: labels + 1]
    for column in columns[labels + 1 :]:
        if _width([*part, column]) > width:
            yield _part(part, _width(part))
            part = columns[:labels]
        part.append(column)
    yield _part(part, _width(part))


def _column(name: str, values: pa.ChunkedArray) -> _TextColumn:
    if pa.types.is_floating(values.type):
        return _TextColumn(printable(name), format_numbers(values.to_pylist()), True)
    cells = [printable(text or "") for text in as_text(values.combine_chunks()).to_pylist()]
    return _TextColumn(printable(name), cells, pa.types.is_integer(values.type))


def _width(columns: Sequence[_TextColumn]) -> int:
    return sum(column.width + _GAP for column in columns) - _GAP


def _part(columns: Sequence[_TextColumn], width: int | None) -> Table:
    """Given its width, a table is never squeezed: a long line is better than a number cut short."""
    part = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, width=width
    )
    for column in columns:
        justify: JustifyMethod = "right" if column.numeric else "left"
        part.add_column(
            Text(column.name), justify=justify, no_wrap=not column.prose, overflow="fold"
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        part.add_row(*map(Text, row))
    return part


def format_numbers(numbers: Sequence[float | None]) -> list[str]:
    """Numbers for the eye: about four digits, with the decimal points in line where they can be."""
    sizes = [abs(x) for x in numbers if x and abs(x) != float("inf") and x == x]
    decimals = 0
    if sizes and any(size != int(size) for size in sizes):
        decimals = min(5, max(0, 3 - int(f"{max(sizes):e}".partition("e")[2])))

    def figure(x: float | None) -> str:
        if x is None:
            return ""
        if x != 0 and ((abs(x) < 10 ** (1 - decimals) and x != int(x)) or abs(x) >= 1e9):
            return f"{x:.3g}"
        return f"{x:.{decimals}f}"

    return [figure(x) for x in numbers]
