"""Standard output and standard error, on a terminal and off it."""

from __future__ import annotations

import re
import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from fcscore import stopping
from fcscore.diagnostics import SystemFailure, UsageError, suggestion

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json", "markdown")
_PATIENCE = 1.5  # seconds of work before a progress bar appears
_MOST_WARNINGS, _MOST_ALIKE = 20, 5
_STYLES = {"error": "bold red", "failed": "bold red", "warning": "yellow", "note": "dim"}


class Console:
    def __init__(self, output: str | None, format: str | None, quiet: bool, verbose: bool) -> None:
        self.output = None if output == "-" else output
        self.quiet, self.verbose = quiet, verbose
        self._asked = {"md": "markdown"}.get(format or "", format and format.lower())
        self._started = time.monotonic()
        self._bar: Any = None
        self._said: set[str] = set()
        self._endings: Counter[tuple[str, ...]] = Counter()  # of the warnings that were shown
        self._withheld = 0
        self.renderer: Any = None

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
        from fcscore.io.tables.writers import write_file, write_text

        self.end_progress()
        if self.output:
            write_file(table, self.output)
        if self.format and sys.stdout is None:
            raise SystemFailure("Standard output is closed. Write the result to a file with -o.")
        if self.format not in (None, "table"):
            write_text(table, sys.stdout, self.format)

    def draw(self, table: pa.Table, title: str = "") -> None:
        from rich.text import Text

        from fcscore.cli.tables import rich_tables
        from fcscore.diagnostics import printable

        console = _rich(sys.stdout)
        if title:
            console.print(Text(printable(title), style="bold"))
        for number, part in enumerate(rich_tables(table, console.width)):
            console.file.write("\n" * bool(number))
            _print(console, part)

    def write(self, sentences: Iterable[str]) -> None:
        from rich.text import Text

        from fcscore.diagnostics import printable

        if lines := [printable(sentence) for sentence in sentences]:
            _print(_rich(sys.stdout), Text("\n".join(["", *lines])))

    def say(self, kind: str, message: str) -> None:
        """One message on standard error, once."""
        if (self.quiet and kind == "warning") or message in self._said or sys.stderr is None:
            return
        from fcscore.diagnostics import printable

        self._said.add(message)
        if kind == "warning" and not self.verbose and self._one_too_many(message):
            self._withheld += 1
            return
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

    def has_said(self, words: str) -> bool:
        return any(words in message for message in self._said)

    def _one_too_many(self, warning: str) -> bool:
        """Warnings that end alike give the same advice, and must not crowd out the others."""
        ending = tuple(re.sub(r"\S*[\d_/]\S*|'[^' ]*'", "", warning).split()[-3:])
        if self._endings[ending] >= _MOST_ALIKE or self._endings.total() >= _MOST_WARNINGS:
            return True
        self._endings[ending] += 1
        return False

    def end_warnings(self) -> None:
        if count := self._withheld:
            self._withheld = 0
            self._endings.clear()
            self.say("warning", f"{count:,} more left out. Pass -v to see every warning.")

    def traceback(self) -> None:
        with suppress(OSError):
            traceback.print_exc()

    def progress(self, share: float) -> None:
        stopping.raise_if_abandoned()  # a new bar would leave the cursor hidden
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
            self._bar.add_task("", total=1, completed=share)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share)

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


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
        console.print(renderable, crop=False)
    console.file.write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()))
