"""Standard output and standard error, on a terminal and off it."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from fcscore import stopping
from fcscore.diagnostics import (
    FcscoreWarning,
    Placeholder,
    SystemFailure,
    UsageError,
    listed,
    option,
    printable,
    quoted,
    remedy,
    suggestion,
)
from fcscore.diagnostics.render import Renderer

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json", "markdown")
_PROGRESS_DELAY = 1.5  # seconds of work before a progress bar appears
_MAX_WARNINGS, _MAX_WARNINGS_PER_CODE = 20, 5
_STYLES = {"error": "bold red", "failed": "bold red", "warning": "yellow", "note": "dim"}


class Console:
    """Where one command writes its result, its messages and its progress bar.

    Attributes:
        renderer: Words diagnostics in the terms of this command line.
        output: The file of `-o`, if there is one.
        quiet: Whether to drop warnings and the progress bar.
        verbose: Whether to show notes, tracebacks and every warning.
        allowed: The codes of the warnings that `--allow` silences.
    """

    def __init__(self, renderer: Renderer, output: str | None, quiet: bool, verbose: bool) -> None:
        self.renderer, self.output = renderer, output
        self.quiet, self.verbose = quiet, verbose
        self.allowed: Collection[str] = ()
        self._chosen_format: str | None = None
        self._started = time.monotonic()
        self._bar: Any = None
        self._seen_messages: set[str] = set()  # that were shown or withheld
        self._shown_counts: Counter[str] = Counter()  # the warnings that were shown, by code
        self._withheld_count = 0

    def choose_format(self, name: str | None) -> None:
        """Take the value of `--format`."""
        if name is None:
            return
        self._chosen_format = "markdown" if name == "md" else name.lower()
        if self._chosen_format not in FORMATS:
            raise UsageError(
                option("format") + f" is {quoted(name)}, but must be {listed(FORMATS, 'or')}."
                f"{suggestion(name, FORMATS)}",
                remedy("For Parquet, write a file", output=Placeholder("FILE.parquet")),
                code="invalid-option",
            )

    @property
    def format(self) -> str | None:
        """The format of standard output. None if `-o` is given and it is not a terminal."""
        if self._chosen_format:
            return self._chosen_format
        if _is_terminal(sys.stdout):
            return "table"
        return None if self.output else "csv"

    def result(
        self, table: pa.Table, shown: Sequence[str] | None = None, sentences: Iterable[str] = ()
    ) -> None:
        """Write a command's table. The format "table" has the `shown` columns and the sentences."""
        self.save(table)
        if self.format == "table":
            self.draw(table.select(shown) if shown else table)
            self.write(sentences)

    def save(self, table: pa.Table) -> None:
        """Write a table to any `-o` file, and to standard output unless its format is "table"."""
        from fcscore.io.tables.writers import write_file, write_text

        self.end_progress()
        if self.output:
            write_file(table, self.output)
        if self.format and sys.stdout is None:
            advice = remedy("Write the result to a file", output=Placeholder("FILE"))
            raise SystemFailure("Standard output is closed.", advice, code="write-failed")
        if self.format not in (None, "table"):
            write_text(table, sys.stdout, self.format)

    def draw(self, table: pa.Table, title: str = "") -> None:
        """Draw a table for people to read."""
        from rich.text import Text

        from fcscore.cli.tables import rich_tables

        console = _rich(sys.stdout)
        if title:
            console.print(Text(printable(title), style="bold"))
        for number, part in enumerate(rich_tables(table, console.width)):
            if number:
                console.file.write("\n")
            _print(console, part)

    def write(self, sentences: Iterable[str]) -> None:
        """Write lines of text to standard output, after a blank line."""
        from rich.text import Text

        if lines := [printable(sentence) for sentence in sentences]:
            _print(_rich(sys.stdout), Text("\n".join(["", *lines])))

    def say(self, label: str, message: str) -> None:
        """Write a message to standard error, unless it has been written before."""
        if message in self._seen_messages or sys.stderr is None:
            return
        self._seen_messages.add(message)
        self.end_progress()
        message = "\n".join(map(printable, message.split("\n")))
        with suppress(OSError):
            if _is_terminal(sys.stderr):
                from rich.text import Text

                styled = Text.assemble((f"{label}: ", _STYLES[label]), message)
                _rich(sys.stderr).print(styled, soft_wrap=True)
            else:
                print(f"{label}: {message}", file=sys.stderr, flush=True)

    def warn(self, warning: FcscoreWarning) -> None:
        """Show a warning, or only count it if there are many. One code cannot crowd out others."""
        if self.quiet or warning.code in self.allowed:
            return
        message = warning.message(self.renderer)
        if message in self._seen_messages:
            return
        too_many = (
            self._shown_counts[warning.code] >= _MAX_WARNINGS_PER_CODE
            or self._shown_counts.total() >= _MAX_WARNINGS
        )
        if too_many and not self.verbose:
            self._seen_messages.add(message)
            self._withheld_count += 1
        else:
            self._shown_counts[warning.code] += 1
            self.say("warning", message)

    def has_warned(self, code: str) -> bool:
        """Whether a warning with this code has been shown."""
        return code in self._shown_counts

    def end_warnings(self) -> None:
        """Say how many warnings were not shown, if any."""
        if self._withheld_count:
            self.say(
                "warning", f"{self._withheld_count:,} more left out. Pass -v to see every warning."
            )

    def progress(self, share: float) -> None:
        """Show that this share of the work is done, once the work has taken long enough."""
        stopping.raise_if_abandoned()  # a new bar would leave the cursor hidden
        if self._bar is None:
            is_slow = time.monotonic() - self._started > _PROGRESS_DELAY and share < 1
            if self.quiet or not is_slow or not _is_terminal(sys.stderr):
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
        """Remove the progress bar, if there is one."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _is_terminal(stream: Any) -> bool:
    return stream is not None and stream.isatty()


def _rich(stream: Any) -> Any:
    """A Rich console that writes text to this stream as it is."""
    from rich.console import Console as RichConsole

    width = None if _is_terminal(stream) else 120
    return RichConsole(file=stream, markup=False, highlight=False, emoji=False, width=width)


def _print(console: Any, renderable: Any) -> None:
    """Write through the stream itself, since Rich would end the process on a closed pipe."""
    with console.capture() as captured:
        console.print(renderable, crop=False)
    console.file.write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()))
