"""Tables for a terminal: rounded, and in several parts where it is too narrow for one."""

import math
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

_GAP = 2  # spaces between columns
_LONGEST_LABEL = 24


@dataclass(frozen=True)
class _TextColumn:
    """A column whose cells have been formatted."""

    name: str
    cells: list[str]
    numeric: bool

    @property
    def width(self) -> int:
        """The characters that it takes on a terminal."""
        return max(map(cell_len, [self.name, *self.cells]))

    @property
    def is_prose(self) -> bool:
        """Whether it holds sentences, which may be wrapped."""
        return any(" " in cell and len(cell) > _LONGEST_LABEL for cell in self.cells)


def rich_tables(table: pa.Table, width: int) -> Iterator[Table]:
    """The table in as many parts as this width needs.

    Each part repeats the columns that name a row: those before `n`, or before the first float.
    """
    columns = [_column(name, table[name]) for name in table.column_names]
    if any(column.is_prose for column in columns):
        yield _part(columns, width=None)  # words can wrap
        return
    float_positions = (i for i, f in enumerate(table.schema) if pa.types.is_floating(f.type))
    label_count = (
        table.column_names.index("n") if "n" in table.column_names else next(float_positions, 1)
    )
    part = columns[: label_count + 1]
    for column in columns[label_count + 1 :]:
        if _width([*part, column]) > width:
            yield _part(part, _width(part))
            part = columns[:label_count]
        part.append(column)
    yield _part(part, _width(part))


def _column(name: str, values: pa.ChunkedArray) -> _TextColumn:
    """A column as text, with its floats rounded."""
    if pa.types.is_floating(values.type):
        return _TextColumn(printable(name), format_numbers(values.to_pylist()), numeric=True)
    cells = [printable(text or "") for text in as_text(values.combine_chunks()).to_pylist()]
    return _TextColumn(printable(name), cells, pa.types.is_integer(values.type))


def _width(columns: Sequence[_TextColumn]) -> int:
    return sum(column.width + _GAP for column in columns) - _GAP


def _part(columns: Sequence[_TextColumn], width: int | None) -> Table:
    """A Rich table of these columns.

    Given its width, it is never squeezed: a long line is better than a number cut short.
    """
    part = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, width=width
    )
    for column in columns:
        justify: JustifyMethod = "right" if column.numeric else "left"
        heading = Text(column.name)
        part.add_column(heading, justify=justify, no_wrap=not column.is_prose, overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        part.add_row(*map(Text, row))
    return part


def format_numbers(numbers: Sequence[float | None]) -> list[str]:
    """The numbers to about four digits, with their decimal points in line where they can be."""
    magnitudes = [abs(x) for x in numbers if x and math.isfinite(x)]
    decimals = 0
    if any(magnitude != int(magnitude) for magnitude in magnitudes):
        exponent = int(f"{max(magnitudes):e}".partition("e")[2])
        decimals = min(5, max(0, 3 - exponent))

    def formatted(x: float | None) -> str:
        if x is None:
            return ""
        too_small = abs(x) < 10 ** (1 - decimals) and x != int(x)  # to show two digits
        return f"{x:.3g}" if too_small or abs(x) >= 1e9 else f"{x:.{decimals}f}"

    return [formatted(x) for x in numbers]
