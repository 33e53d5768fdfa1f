"""Finding every input that cannot be read, so that all are named at once or set aside.

The job tries to run. After each failure, `InputScreening.blame` looks for the files at fault, by
the error's code and locations and by comparing the files' headers. The job then tries without them.
"""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from fcscore.analyses.scorecard.scoring import count_cell_locations
from fcscore.columns.names import MODEL, fold_name
from fcscore.diagnostics import (
    DataError,
    Diagnostic,
    FcscoreError,
    FileErrors,
    UsageError,
    counted,
    printable,
    remedy,
    warning,
)
from fcscore.io.grid_formats import detect_grid_format
from fcscore.io.resource import resource_at
from fcscore.io.sources import SourceFile, not_found_error, source_stem
from fcscore.io.tables.base import ReadOptions, Table
from fcscore.io.tables.opening import open_table
from fcscore.nightly.config import NightlyConfig
from fcscore.nightly.sources import FORECASTS, OBSERVATIONS, ConfigSource
from fcscore.schema.missing_columns import MissingColumn, missing_column_errors
from fcscore.schema.saved_layouts import SavedLayouts

_CHECK_THE_WRITER = remedy("Check the step that writes this file")
# So that a list of bad files fits a screen:
_MAX_PROBLEMS, _LISTING_LENGTH = 4, 1100


@dataclass(frozen=True)
class BadFile:
    """A file that was set aside.

    Attributes:
        role: Whether it should hold forecasts or observations.
        model: Its model, if that is known.
        path: Its path as the config would have it.
        problem: The path and what is wrong there, on one line.
        reason: The same, followed by the error's code and remedies.
        code: The error's code.
    """

    role: str
    model: str | None
    path: str
    problem: str
    reason: str
    code: str

    def record(self) -> dict[str, str | None]:
        """Its entry under `bad_files` in the status and the manifest."""
        return {key: getattr(self, key) for key in ("role", "model", "path", "reason", "code")}


class _BadFileUsageError(DataError, UsageError):
    """Files are bad, and the first of them is so because it does not suit an option."""

    exit_status = UsageError.exit_status


def bad_files_error(first: FcscoreError, files: Sequence[BadFile], can_skip: bool) -> FcscoreError:
    """The error that names all the bad files. It has the exit status of the first one's error."""
    kind = _BadFileUsageError if isinstance(first, UsageError) else DataError
    if len(files) == 1:
        error = kind.of(first.diagnostic)
    else:
        error = kind(_listing(files, "cannot be read"), code="bad-files")
    if can_skip:
        skip = remedy("To score the other files", bad_files="skip")
        error.diagnostic = error.diagnostic.with_remedies(skip)
    return error


def bad_files_warning(files: Sequence[BadFile]) -> Diagnostic:
    """The warning that files are set aside, for a run that has no gate on their number."""
    return warning(
        _listing(files, "is set aside" if len(files) == 1 else "are set aside"),
        remedy("Mend or remove such files, or set gates.max_bad_files to the number that will do"),
        code="bad-files",
    )


def _listing(files: Sequence[BadFile], predicate: str) -> str:
    """A list of bad files: the problems of a few, of different kinds, and the names of the rest."""
    explained = list(files)
    if len(files) > _MAX_PROBLEMS:
        first_of_code: dict[str, BadFile] = {}
        for file in files:
            first_of_code.setdefault(file.code, file)
        explained = list(first_of_code.values())[:_MAX_PROBLEMS]
    lines = [f"{counted(len(files), 'file')} {predicate}:"]
    lines += [f"  {file.problem}" for file in explained]
    if others := [file.path for file in files if file not in explained]:
        names = _names_that_fit(others, _LISTING_LENGTH - sum(map(len, lines)))
        unnamed = len(others) - len(names)
        more = f", and {unnamed:,} more in status.json" if unnamed else ""
        lines.append(f"  Also {', '.join(names)}{more}.")
    return "\n".join(lines)


def _names_that_fit(paths: Sequence[str], room: int) -> list[str]:
    """The first paths that fit `room` characters, at least one. A repeated folder is left out."""
    names: list[str] = []
    last_folder = ""
    for path in paths:
        folder, name = os.path.split(path)
        shown = name if name and folder == last_folder else path
        room -= len(shown) + len(", ")
        if room < 0 and names:
            break
        names.append(shown)
        last_folder = folder
    return names


class _Input(NamedTuple):
    """A file, with the source that it belongs to."""

    source: ConfigSource
    path: str


_OpenTable = Callable[[SourceFile, ReadOptions], Table]
_Errors = dict[_Input, FcscoreError]
_Header = tuple[tuple[str, str], ...]  # each column with its type, or each variable with its shape


class InputScreening:
    """Knows the files of each source of a config, and which of them have proved to be bad."""

    def __init__(self, config: NightlyConfig) -> None:
        self._config, self._layouts = config, SavedLayouts.load(config.inputs.layout)
        self._files: dict[_Input, SourceFile] = {}
        self._errors: _Errors = {}  # of the bad files, in the order in which they were found
        self._headers: dict[str, _Header] = {}  # by path, once an error has made them needed
        # The files that were set aside on suspicion, by the status and code of the error behind it.
        self._suspects: dict[tuple[int, str], list[_Input]] = defaultdict(list)
        for source in config.sources:
            self._list_files(source)

    def _list_files(self, source: ConfigSource) -> None:
        """Note a source's files, and as bad those that are missing, and any empty model folder."""
        try:
            files = source.files()
        except DataError as error:
            files, self._errors[_Input(source, source.path)] = [], error
        for file in files:
            self._files[_Input(source, file.path)] = file
            if file.path != "-" and not resource_at(file.path).exists():  # "-" is standard input
                self._errors[_Input(source, file.path)] = not_found_error(file.path)
        if self._config.skip_bad_files:
            for folder in source.model_folders():
                if not any(file.path.startswith(folder + os.sep) for file in files):
                    self._errors[_Input(source, folder)] = DataError(
                        "the folder holds no forecast.", code="file-not-found", at=folder
                    )

    def _good(self) -> list[_Input]:
        """The files that have no error so far."""
        return [file for file in self._files if file not in self._errors]

    @property
    def good_paths(self) -> list[str]:
        """The files that are not known to be bad."""
        return [file.path for file in self._good()]

    @property
    def bad_paths(self) -> frozenset[str]:
        """The files and folders to skip."""
        return frozenset(os.path.normpath(file.path) for file in self._errors)

    def usable_sources(self) -> list[ConfigSource]:
        """The sources that still have a file. Raises if no forecast, or no observation, is left."""
        with_files = {file.source for file in self._good()}
        if {source.role for source in with_files} != {s.role for s in self._config.sources}:
            raise self.error(can_skip=False)
        return [source for source in self._config.sources if source in with_files]

    def blame(self, error: FcscoreError, open_forecast: _OpenTable) -> bool:
        """Set aside the files that caused an error, and say whether any was found.

        Proof comes first: a file that fails to open, or to be read through. Failing that, a file
        is suspected if it is unlike the others. If the same kind of error then comes again with no
        file left to suspect, the config is at fault, and those suspects are cleared.
        """
        at_fault: _Errors
        if isinstance(error, FileErrors):
            at_fault = {file: each for each in error.errors for file in self._files_named(each)[:1]}
            self._errors |= at_fault
            return bool(at_fault)
        kind = error.exit_status, error.code
        at_fault = {} if self._headers else self._read_headers(open_forecast)
        at_fault = at_fault or self._read_through(self._files_named(error), open_forecast)
        if not at_fault:
            at_fault = self._odd_files(error) or self._files_short_of_a_column()
            self._suspects[kind] += at_fault
        self._errors |= at_fault
        if not at_fault:
            for suspect in self._suspects.pop(kind):
                del self._errors[suspect]
        return bool(at_fault)

    def set_aside_missing_columns(self, missing_columns: Sequence[MissingColumn]) -> bool:
        """Set aside the files that lack a key, and say whether there were any.

        They must be a minority: one stray file with a further key must not make the rest bad.
        """
        errors = {
            os.path.normpath(path): error
            for missing in missing_columns
            if missing.is_minority
            for path, error in missing.errors().items()
        }
        if not errors:
            return False
        at_fault = {
            file: _blaming_the_writer(errors[path])
            for file in self._good()
            if (path := os.path.normpath(file.path)) in errors
        }
        self._errors |= at_fault
        return bool(at_fault)

    def _files_named(self, error: FcscoreError) -> list[_Input]:
        """The good files among an error's locations, in the order of those."""
        paths = dict.fromkeys(location.file for location in error.locations)
        good = self._good()
        return [file for path in paths for file in good if file.path == path]

    def _open(self, file: _Input, open_forecast: _OpenTable) -> Table:
        """A file as a table, with the read options that the run would use for it."""
        layout = self._layouts.for_model(file.source.model)
        opener = open_forecast if file.source.role == FORECASTS else open_table
        return opener(self._files[file], layout.fill_read_options(self._config.inputs.read))

    def _read_headers(self, open_forecast: _OpenTable) -> _Errors:
        """Note the header of every good file, and return the errors of those that do not open."""
        errors: _Errors = {}
        for file in self._good():
            try:
                with warnings.catch_warnings(action="ignore"):  # the run itself will issue them
                    if detect_grid_format(file.path):
                        self._headers[file.path] = _grid_header(file.path)
                    else:
                        self._headers[file.path] = _table_header(self._open(file, open_forecast))
            except DataError as error:
                errors[file] = error
        return errors

    def _read_through(self, files: list[_Input], open_forecast: _OpenTable) -> _Errors:
        """The errors from reading some tables to the end, as damage may lie behind a header."""
        errors: _Errors = {}
        for file in self._good():
            if file not in files or detect_grid_format(file.path):
                continue
            try:
                table = self._open(file, open_forecast)
                lists = [name for name, kind in table.types.items() if kind == "list"]
                for piece in table.pieces([n for n in table.types if n not in lists], lists):
                    for _ in piece.read():
                        pass
            except DataError as error:
                errors[file] = error
        return errors

    def _header_counts(self) -> dict[ConfigSource, Counter[_Header]]:
        """How many good files of each source have each header."""
        counts: dict[ConfigSource, Counter[_Header]] = defaultdict(Counter)
        for file in self._good():
            counts[file.source][self._headers[file.path]] += 1
        return counts

    def _odd_files(self, error: FcscoreError) -> _Errors:
        """The files to suspect among those that an error names.

        One bad cell makes its file bad, but of two that disagree either may be right. Otherwise a
        file is suspect, with all like it, if it is no table or if its header is not the commonest
        of its source. An error in a file that is like most others is the config's.
        """
        cell_count = count_cell_locations(error)
        if cell_count > 1:
            return {}
        header_counts = self._header_counts()
        for file in self._files_named(error):
            if cell_count and isinstance(error, DataError):
                return {file: error}
            header, counts = self._headers[file.path], header_counts[file.source]
            is_unusual = any(other != header and n >= counts[header] for other, n in counts.items())
            lacks_content = len(header) < 2 or {kind for _, kind in header} == {"empty"}
            if is_unusual or (lacks_content and not detect_grid_format(file.path)):
                return {
                    other: _moved(error, file.path, other.path)
                    for other in self._good()
                    if other.source == file.source and self._headers[other.path] == header
                }
        return {}

    def _files_short_of_a_column(self) -> _Errors:
        """The tables that lack a column which they should have, though an error may name others.

        A table should have the columns of its source's commonest header. A forecast should also
        have any column that the observations and all the other models share, since that is a key.
        """
        usual_columns = {
            source: {name for name, _ in max(counts, key=lambda h: (counts[h], len(h)))}
            for source, counts in self._header_counts().items()
        }
        has_observations = any(source.role == OBSERVATIONS for source in usual_columns)
        errors: _Errors = {}
        for source, expected in usual_columns.items():
            others = [columns for other, columns in usual_columns.items() if other != source]
            if source.role == FORECASTS and has_observations and len(others) > 1:
                expected = expected | set.intersection(*others)
            columns_by_path = {
                file.path: [name for name, _ in self._headers[file.path]]
                for file in self._good()
                if file.source == source
            }
            for path, error in missing_column_errors(columns_by_path, expected).items():
                if not detect_grid_format(path):
                    errors[_Input(source, path)] = _blaming_the_writer(error)
        return errors

    def bad_files(self) -> list[BadFile]:
        """The files that are set aside, in the order of the config's sources, and then by path."""
        config, bad = self._config, []
        for file in sorted(self._errors, key=lambda f: (config.sources.index(f.source), f.path)):
            diagnostic = self._errors[file].diagnostic
            # A message starts with its first location, which must be this file.
            if [location.file for location in diagnostic.locations[:1]] != [file.path]:
                here = [location for location in diagnostic.locations if location.file == file.path]
                diagnostic = diagnostic.located(here or file.path)
            path = printable(config.renderer.relative(file.path))
            problem = " ".join(config.renderer.statement(diagnostic).split())
            reason = " ".join(config.renderer.render(diagnostic).split())
            role, model = file.source.role, self._model_of(file)
            bad.append(BadFile(role, model, path, problem, reason, diagnostic.code))
        return bad

    def _model_of(self, file: _Input) -> str | None:
        """The model of a bad file, as far as its path can tell.

        That is the name in the config, or the model's folder in a hub. Or it is the stem of a
        source that has no good file left, where models are named after their sources.
        """
        source = file.source
        if source.model:
            return source.model
        for folder in source.model_folders():
            if (file.path + os.sep).startswith(folder + os.sep):
                return os.path.basename(folder)
        good = self._good()
        if source.role != FORECASTS or "*" in source.path or any(f.source == source for f in good):
            return None
        columns = {name for other in good for name, _ in self._headers.get(other.path, ())}
        # If the other files name their models in a column, a source's stem is no model's name.
        return None if columns & {MODEL, "model_id"} else source_stem(source.path)

    def error(self, can_skip: bool = True) -> FcscoreError:
        """The error that stops a run and names all its bad files."""
        return bad_files_error(next(iter(self._errors.values())), self.bad_files(), can_skip)


def _blaming_the_writer(error: FcscoreError) -> FcscoreError:
    """The same error, with the advice to check the step that writes the file."""
    return type(error).of(error.diagnostic.with_remedies(_CHECK_THE_WRITER))


def _moved(error: FcscoreError, old: str, new: str) -> FcscoreError:
    """The same error about the file at the path `new`, in place of that at `old`."""
    locations = [replace(at, file=new) if at.file == old else at for at in error.locations]
    return type(error).of(error.diagnostic.located(locations))


def _table_header(table: Table) -> _Header:
    """A table's columns with their types. Each way of writing dates is a type of its own."""

    def type_of(name: str) -> str:
        if table.types[name] != "time" or table.typed:
            return table.types[name]
        first_cell = table.sample_column(name).drop_null()[:1].to_pylist()
        return re.sub(r"[0-9]+", "0", str(first_cell)).replace("+", "-")  # such as 0-0-0T0:0

    return tuple((fold_name(name), type_of(name)) for name in table.types)


def _grid_header(path: str) -> _Header:
    """A gridded file's variables, each with the shape of its last two axes."""
    from fcscore.io.grids.opening import open_datasets

    variables = [v for dataset in open_datasets([path], path) for v in dataset.variables.values()]
    fields = [variable for variable in variables if len(variable.shape) > 1]
    if fields and all(0 in field.shape for field in fields):
        raise DataError("the file holds no field.", _CHECK_THE_WRITER, code="empty-file", at=path)
    return tuple((field.name, str(field.shape[-2:])) for field in fields)
