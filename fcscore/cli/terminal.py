"""Standard output and standard error, on a terminal and off it."""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from fcscore.errors import SystemFailure, UsageError, suggestion

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json", "markdown")
_PATIENCE = 0.7  # seconds of work before a progress bar appears
_STYLES = {"error": "bold red", "failed": "bold red", "warning": "yellow", "note": "dim"}


class Console:
    def __init__(self, output: str | None, format: str | None, quiet: bool, verbose: bool) -> None:
        self.output = None if output == "-" else output
        self.quiet, self.verbose = quiet, verbose
        self._asked = {"md": "markdown"}.get(format or "", format and format.lower())
        self._started = time.monotonic()
        self._bar: Any = None
        self._said: set[str] = set()

    def check(self) -> None:
        if self._asked not in (None, *FORMATS):
            raise UsageError(
                f"--format is '{self._asked}', but must be one of {', '.join(FORMATS)}."
                f"{suggestion(self._asked or '', FORMATS)} For Parquet, pass -o FILE.parquet."
            )

    @property
    def format(self) -> str | None:
        """Of standard output; None when the result goes to a file and nobody is watching."""
        if self._asked:
            return self._asked
        if _is_terminal(sys.stdout):
            return "table"
        return None if self.output else "csv"

    def result(
        self, table: pa.Table, shown: Sequence[str] | None = None, sentences: Iterable[str] = ()
    ) -> None:
        """Write a command's table. People get only the `shown` columns, and the sentences."""
        self.save(table)
        if self.format == "table":
            self.draw(table.select(shown) if shown else table)
            self.write(sentences)

    def save(self, table: pa.Table) -> None:
        """Write a table to the file and in the machine format that were asked for."""
        from fcscore.tables.writers import write_file, write_text

        self.end_progress()
        if self.output:
            write_file(table, self.output)
        if self.format and sys.stdout is None:
            raise SystemFailure("Standard output is closed. Write the result to a file with -o.")
        if self.format not in (None, "table"):
            write_text(table, sys.stdout, self.format)

    def draw(self, table: pa.Table, title: str = "") -> None:
        import pyarrow as pa
        from rich import box
        from rich.table import Table
        from rich.text import Text

        from fcscore.cases.keys import as_text
        from fcscore.tables.escaping import printable

        drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        columns, wordy = [], False
        for name, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_floating(column.type):
                cells = figures(column.to_pylist())
            else:
                cells = [printable(t or "") for t in as_text(column.combine_chunks()).to_pylist()]
            numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            prose = any(" " in cell and len(cell) > 24 for cell in cells)
            drawn.add_column(
                Text(printable(name)),
                justify="right" if numeric else "left",
                no_wrap=not prose,
                overflow="fold",
            )
            columns.append(cells)
            wordy |= prose
        for row in zip(*columns, strict=True):
            drawn.add_row(*map(Text, row))
        console = _rich(sys.stdout)
        if not wordy:  # a long line is better than a number that is cut short
            needed = console.measure(drawn, options=console.options.update_width(10_000)).maximum
            console.width = max(console.width, needed)
        if title:
            console.print(Text(printable(title), style="bold"))
        _print(console, drawn)

    def write(self, sentences: Iterable[str]) -> None:
        from rich.text import Text

        from fcscore.tables.escaping import printable

        if lines := [printable(sentence) for sentence in sentences]:
            _print(_rich(sys.stdout), Text("\n".join(["", *lines])))

    def say(self, kind: str, message: str) -> None:
        """One message on standard error, once."""
        if (self.quiet and kind == "warning") or message in self._said or sys.stderr is None:
            return
        from fcscore.tables.escaping import printable

        self._said.add(message)
        self.end_progress()
        message = "\n".join(map(printable, message.split("\n")))
        with suppress(OSError):
            if _is_terminal(sys.stderr):
                from rich.text import Text

                _rich(sys.stderr).print(
                    Text.assemble((f"{kind}: ", _STYLES[kind]), message), soft_wrap=True
                )
            else:
                print(f"{kind}: {message}", file=sys.stderr, flush=True)

    def traceback(self) -> None:
        with suppress(OSError):
            traceback.print_exc()

    def progress(self, share: float) -> None:
        if self._bar is None:
            long = time.monotonic() - self._started > _PATIENCE and share < 1
            if self.quiet or not long or not _is_terminal(sys.stderr):
                return
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

            columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
            self._bar = Progress(
                *columns,
                console=_rich(sys.stderr),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("", total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share)

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def figures(numbers: Sequence[float | None]) -> list[str]:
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


def _is_terminal(stream: Any) -> bool:
    return stream is not None and stream.isatty()


def _rich(stream: Any) -> Any:
    from rich.console import Console as RichConsole

    return RichConsole(
        file=stream,
        markup=False,
        highlight=False,
        emoji=False,
        width=None if _is_terminal(stream) else 120,
    )


def _print(console: Any, renderable: Any) -> None:
    """Write through the stream itself, since Rich would end the process on a closed pipe."""
    with console.capture() as captured:
        console.print(renderable)
    console.file.write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()))
