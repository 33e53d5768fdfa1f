"""Typed access to a TOML file, with errors that name the file and the key."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

from fcscore.diagnostics import Remedy, Text, UsageError, listed, quoted, remedy, suggestion
from fcscore.diagnostics.render import ConfigRenderer
from fcscore.io.resource import resource_at
from fcscore.nesting import NestingTooDeep, load_toml
from fcscore.options import OPTIONS, Option, ParsedOptions, PathLike
from fcscore.options.option import describe_value
from fcscore.options.values import INTEGER, NUMBER, TEXT, ValueType

T = TypeVar("T")
D = TypeVar("D")

# The default of a key that must be there. It is typed so that it adds nothing to a getter's type.
REQUIRED: Any = object()
_TABLE = ValueType("a table", dict, in_toml=(dict,))


def read_config(path: PathLike) -> ConfigSection:
    """The top table of a TOML file."""
    try:
        text = resource_at(path).read_text()
    except UnicodeDecodeError:
        problem = "a TOML file must be UTF-8 text, and this is not."
        raise UsageError(problem, code="bad-encoding", at=path) from None
    except OSError as error:
        code = "file-not-found" if isinstance(error, FileNotFoundError) else "unreadable-file"
        raise UsageError(f"cannot read it: {error.strerror}.", code=code, at=path) from None
    try:
        return ConfigSection(load_toml(text), os.fspath(path))
    except NestingTooDeep as error:
        flatten = remedy("Flatten its tables and lists")
        raise UsageError(f"{error}.", flatten, code="invalid-config", at=path) from None
    except ValueError as error:
        problem = f"this is not valid TOML: {error}."
        raise UsageError(problem, code="invalid-config", at=path) from None


@dataclass(eq=False)
class ConfigSection:
    """One table of a TOML file.

    Call `check_keys` first, so that a mistyped key is reported as that and not as a missing one.
    A getter without a default requires its key. A list getter takes one value as a list of one.

    Attributes:
        values: The table as it was parsed.
        file: The file's path, for messages.
        name: Such as "models.emos" or "forecasts[2]". It is empty for the top table.
    """

    values: Mapping[str, Any]
    file: str
    name: str = ""

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def full_name(self, key: str) -> str:
        """The key as seen from the top of the file."""
        return ".".join(part for part in (self.name, key) if part)

    def fail(
        self, key: str, problem: str | Text, *remedies: Remedy, code: str = "invalid-config"
    ) -> NoReturn:
        """Raise the error "FILE: KEY PROBLEM". An empty key stands for this table."""
        subject = self.full_name(key) or "it"
        raise UsageError(f"{subject} " + problem, *remedies, code=code, at=self.file)

    @contextmanager
    def as_source(self, keys: Mapping[str, str] | None = None) -> Iterator[None]:
        """Locate a `UsageError` of the block in this file, and have it name options as keys.

        `keys` has the key of each option. By default, each is a key of this table.
        """
        try:
            yield
        except UsageError as error:
            if not error.locations:
                error.diagnostic = error.diagnostic.located(self.file)
            if error.renderer is None:
                error.renderer = ConfigRenderer(keys or self._keys_of(OPTIONS))
            raise

    def check_keys(self, *keys: str) -> ConfigSection:
        """Refuse every key but these, and return this table."""
        for key in self.values:
            if key not in keys:
                hint = suggestion(key, keys) or f" The keys here are {listed(keys, most=24)}."
                problem = f"unknown key {quoted(self.full_name(key))}.{hint}"
                raise UsageError(problem, code="unknown-option", at=self.file)
        return self

    def check_version(self, newest: int, key: str = "version") -> int:
        """The format version, 1 if the file gives none. A later one than `newest` is refused."""
        version = self.integer(key, 1, minimum=1)
        if version > newest:
            problem = f"is {version}, but this fcscore reads up to {newest}."
            self.fail(key, problem, remedy("Upgrade fcscore"), code="newer-format")
        return version

    def options(
        self, declared: Mapping[str, Option] | Iterable[str], verbatim: bool = False
    ) -> ParsedOptions:
        """The keys of this table that are among these options, checked and converted.

        Shared options may be given by their names. With `verbatim`, a text in a list is not split
        at its commas, as suits the column names that fcscore itself has saved.
        """
        if not isinstance(declared, Mapping):
            declared = {name: OPTIONS[name] for name in declared}
        parsed = ParsedOptions(declared)
        with self.as_source(self._keys_of(declared)):
            for name in filter(self.__contains__, declared):
                value, value_type = self.values[name], declared[name].type
                for item in _as_list(value):
                    if not _fits(item, value_type):
                        raise declared[name].error(item, value_type.need)
                parsed[name] = declared[name].parse(value)
                if verbatim and isinstance(parsed[name], tuple) and str in value_type.in_toml:
                    parsed[name] = tuple(self.texts(name))
        return parsed

    def text(self, key: str, default: D = REQUIRED, *, choices: Collection[str] = ()) -> str | D:
        """A string, one of `choices` if there are any."""
        return self._one(key, default, lambda value: self._text(key, value, choices))

    def texts(
        self, key: str, default: D = REQUIRED, *, choices: Collection[str] = ()
    ) -> list[str] | D:
        """A list of strings."""
        return self._many(key, default, lambda value: self._text(key, value, choices))

    def integer(self, key: str, default: D = REQUIRED, *, minimum: int | None = None) -> int | D:
        """A whole number."""
        return self._one(key, default, lambda value: self._integer(key, value, minimum))

    def integers(
        self, key: str, default: D = REQUIRED, *, minimum: int | None = None
    ) -> list[int] | D:
        """A list of whole numbers."""
        return self._many(key, default, lambda value: self._integer(key, value, minimum))

    def number(self, key: str, default: D = REQUIRED) -> float | D:
        """A number, which may be infinite but not NaN."""
        return self._one(key, default, lambda value: self._convert(key, value, NUMBER))

    def numbers(self, key: str, default: D = REQUIRED) -> list[float] | D:
        """A list of numbers."""
        return self._many(key, default, lambda value: self._convert(key, value, NUMBER))

    def table(self, key: str, *, required: bool = False) -> ConfigSection:
        """A table. One that is absent, and not required, is empty."""
        default = REQUIRED if required else {}
        values = self._one(key, default, lambda value: self._convert(key, value, _TABLE))
        return ConfigSection(values, self.file, self.full_name(key))

    def tables(self, key: str, *, required: bool = False) -> list[ConfigSection]:
        """An array of tables, counted from 1 in messages."""
        default = REQUIRED if required else []
        tables = self._many(key, default, lambda value: self._convert(key, value, _TABLE))
        if required and not tables:
            self.fail(key, "is empty, but needs at least one entry.")
        name = self.full_name(key)
        return [ConfigSection(each, self.file, f"{name}[{i}]") for i, each in enumerate(tables, 1)]

    def _keys_of(self, names: Iterable[str]) -> dict[str, str]:
        return {name: self.full_name(name) for name in names}

    def _one(self, key: str, default: D, convert: Callable[[Any], T]) -> T | D:
        """The key's value, converted, or else the default."""
        if key in self.values:
            return convert(self.values[key])
        if default is REQUIRED:
            self.fail(key, "is missing, and has no default.", code="missing-option")
        return default

    def _many(self, key: str, default: D, convert: Callable[[Any], T]) -> list[T] | D:
        """The key's values, each converted, or else the default."""
        return self._one(key, default, lambda value: list(map(convert, _as_list(value))))

    def _refuse(self, key: str, value: Any, need: str, hint: str = "") -> NoReturn:
        problem = f"is {describe_value(value)}, but must be {need}.{hint}"
        self.fail(key, problem, code="invalid-option")

    def _convert(self, key: str, value: Any, value_type: ValueType) -> Any:
        """The value as its type converts it, or else an error."""
        with suppress(ValueError, OverflowError):
            if _fits(value, value_type):
                return value_type.convert(value)
        self._refuse(key, value, value_type.need)

    def _text(self, key: str, value: Any, choices: Collection[str]) -> str:
        text = self._convert(key, value, TEXT)
        if choices and text not in choices:
            self._refuse(key, text, listed(choices, "or", most=24), suggestion(text, choices))
        return text

    def _integer(self, key: str, value: Any, minimum: int | None) -> int:
        number = self._convert(key, value, INTEGER)  # TOML reads 1e6 as a float
        if minimum is not None and number < minimum:
            self._refuse(key, number, f"at least {minimum}")
        return number


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _fits(item: Any, value_type: ValueType) -> bool:
    """Whether a file may give this for a value of that type, or for one of its items."""
    return type(item) in value_type.in_toml and not (isinstance(item, float) and math.isnan(item))
