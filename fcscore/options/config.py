"""Typed access to a TOML file, with errors that name the file and the key."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from fcscore.diagnostics import UsageError, suggestion
from fcscore.options.nesting import NestingTooDeep, load_toml

T = TypeVar("T")
D = TypeVar("D")

# The default of a key that must be there. It is typed so that it adds nothing to a getter's type.
REQUIRED: Any = object()


def read_config(path: str | os.PathLike[str]) -> ConfigSection:
    """The top table of a TOML file."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise UsageError(f"{path}: a TOML file must be UTF-8 text, and this is not.") from None
    except OSError as error:
        raise UsageError(f"{path}: cannot read it: {error.strerror}.") from None
    try:
        return ConfigSection(load_toml(text), os.fspath(path))
    except NestingTooDeep as error:
        raise UsageError(f"{path}: {error}. Flatten its tables and lists.") from None
    except ValueError as error:
        raise UsageError(f"{path}: this is not valid TOML: {error}.") from None


class ConfigSection:
    """One table of a config.

    Call `allow` first, so that a mistyped key is reported as that and not as a missing one.
    A getter without a default requires its key. A list getter takes one value as a list of one.
    """

    def __init__(self, values: Mapping[str, Any], file: str, name: str = "") -> None:
        self.values = values
        self.file = file
        self.name = name  # such as "models.emos" or "forecasts[2]"; empty at the top

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def full_name(self, key: str) -> str:
        """The key as seen from the top of the file."""
        return ".".join(part for part in (self.name, key) if part)

    def fail(self, key: str, problem: str) -> NoReturn:
        """Raise "FILE: KEY PROBLEM". An empty key stands for this table."""
        subject = self.full_name(key)
        raise UsageError(
            f"{self.file}: {subject} {problem}" if subject else f"{self.file} {problem}"
        )

    def check_keys(self, *keys: str) -> ConfigSection:
        """Refuse every key but these."""
        for key in self.values:
            if key not in keys:
                hint = suggestion(key, keys) or f" The keys here are: {', '.join(keys)}."
                raise UsageError(f"{self.file}: unknown key '{self.full_name(key)}'.{hint}")
        return self

    def check_version(self, newest: int, key: str = "version") -> int:
        """The format version, 1 if the file gives none. A later one than `newest` is refused."""
        version = self.integer(key, 1, minimum=1)
        if version > newest:
            self.fail(key, f"is {version}, but this fcscore reads up to {newest}. Upgrade fcscore.")
        return version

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
        return self._one(key, default, lambda value: self._number(key, value))

    def numbers(self, key: str, default: D = REQUIRED) -> list[float] | D:
        """A list of numbers."""
        return self._many(key, default, lambda value: self._number(key, value))

    def boolean(self, key: str, default: D = REQUIRED) -> bool | D:
        """True or false."""
        return self._one(key, default, lambda value: self._typed(key, value, bool, "true or false"))

    def path(self, key: str, default: D = REQUIRED) -> Path | D:
        """A path, taken from the config's own folder unless it is absolute."""
        return self._one(key, default, lambda value: self.resolve(self._text(key, value, ())))

    def resolve(self, path: str) -> Path:
        """Take a path or a glob from the config's own folder unless it is absolute."""
        return Path(self.file).parent / os.path.expanduser(path)

    def table(self, key: str, *, required: bool = False) -> ConfigSection:
        """A table. One that is absent, and not required, is empty."""
        values: dict[str, Any] = self._one(
            key,
            REQUIRED if required else {},
            lambda value: self._typed(key, value, dict, "a table"),
        )
        return ConfigSection(values, self.file, self.full_name(key))

    def tables(self, key: str, *, required: bool = False) -> list[ConfigSection]:
        """An array of tables, counted from 1 in messages."""
        found = self._many(
            key,
            REQUIRED if required else [],
            lambda value: self._typed(key, value, dict, "a table"),
        )
        if required and not found:
            self.fail(key, "is empty, but needs at least one entry.")
        name = self.full_name(key)
        return [
            ConfigSection(values, self.file, f"{name}[{i}]") for i, values in enumerate(found, 1)
        ]

    def _one(self, key: str, default: D, convert: Callable[[Any], T]) -> T | D:
        if key in self.values:
            return convert(self.values[key])
        if default is REQUIRED:
            self.fail(key, "is missing, and has no default.")
        return default

    def _many(self, key: str, default: D, convert: Callable[[Any], T]) -> list[T] | D:
        def convert_all(value: Any) -> list[T]:
            return [convert(item) for item in (value if isinstance(value, list) else [value])]

        return self._one(key, default, convert_all)

    def _typed(self, key: str, value: Any, kind: Any, need: str) -> Any:
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            self.fail(key, f"is {_shown(value)}, but must be {need}.")
        return value

    def _text(self, key: str, value: Any, choices: Collection[str]) -> str:
        self._typed(key, value, str, "text in quotes")
        if choices and value not in choices:
            known = ", ".join(choices)
            self.fail(
                key, f"is '{value}', but must be one of: {known}.{suggestion(value, choices)}"
            )
        return value

    def _integer(self, key: str, value: Any, minimum: int | None) -> int:
        if isinstance(value, float) and value.is_integer():  # TOML reads 1e6 as a float
            value = int(value)
        self._typed(key, value, int, "a whole number")
        if minimum is not None and value < minimum:
            self.fail(key, f"is {value}, but must be at least {minimum}.")
        return value

    def _number(self, key: str, value: Any) -> float:
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            self.fail(key, "is too large a number.")
        if math.isnan(self._typed(key, value, (int, float), "a number")):
            self.fail(key, "is nan, but must be a number.")
        return float(value)


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "a list"
    return repr(value) if isinstance(value, str) else str(value)
