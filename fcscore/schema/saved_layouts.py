"""Saved layouts: statements as a TOML file, whose keys are the options."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from fcscore.diagnostics import UsageError, printable, suggestion
from fcscore.io.tables.base import ReadOptions
from fcscore.options.config import ConfigSection, read_config
from fcscore.schema.formats import formats
from fcscore.schema.formats.base import Format
from fcscore.schema.input_options import InputOptions, OptionValues, SchemaOptions

VERSION = 1
_READING = [f.name for f in fields(ReadOptions)]


@dataclass(frozen=True)
class SavedLayout:
    declared: OptionValues = field(default_factory=dict)
    format: Format | None = None
    read: OptionValues = field(default_factory=dict)

    def fill_read_options(self, options: ReadOptions) -> ReadOptions:
        """The user's options for reading, with those that they leave unset."""
        unset = {name: own for name, own in self.read.items() if not getattr(options, name)}
        return replace(options, **unset)

    def fill_options(self, inputs: InputOptions) -> InputOptions:
        """The user's options, with what they leave to this layout or to a fitted model."""
        said = {**dict(inputs.recalled), **self.declared, **inputs.declared()}
        return replace(inputs, **said, read=self.fill_read_options(inputs.read))


@dataclass(frozen=True)
class SavedLayouts:
    """What --layout gives: for some models, and under None for the others."""

    by_model: Mapping[str | None, SavedLayout]

    @classmethod
    def load(cls, entries: Iterable[str]) -> SavedLayouts:
        by_model: dict[str | None, SavedLayout] = {}
        for entry in entries:
            model, name = split_layout_entry(entry)
            if model in by_model:
                raise UsageError(
                    f"--layout is given twice for {model or 'all models'}. Say which model has "
                    "which, as in --layout MODEL=FILE."
                )
            by_model[model] = _load(name)
        return cls(by_model)

    def for_model(self, *names: str | None) -> SavedLayout:
        """The layout of a source that goes by one of these names."""
        return next(
            (self.by_model[n] for n in (*names, None) if n and n in self.by_model), None
        ) or (self.by_model.get(None, SavedLayout()))

    def check_models(self, models: Collection[str]) -> None:
        for model in self.by_model:
            if model is not None and model not in models:
                raise UsageError(
                    f"--layout {model}=... names none of the forecasts, {', '.join(models)}."
                    + suggestion(model, models)
                )


def split_layout_entry(entry: str) -> tuple[str | None, str]:
    """The model, if there is one, and the file or format of --layout [MODEL=]FILE."""
    model, _, name = entry.partition("=")
    return (model.strip(), name) if name and not os.path.exists(entry) else (None, entry)


def _load(name: str) -> SavedLayout:
    if name.casefold() in formats() and not os.path.isfile(name):
        return SavedLayout(format=formats()[name.casefold()])
    if not os.path.lexists(name):
        raise UsageError(
            f"--layout {name} is neither a file nor one of the formats {', '.join(formats())}."
            f"{suggestion(name, formats())} `fcscore check --save FILE` writes such a file."
        )
    top = read_config(name)
    top.check_version(VERSION)
    top.check_keys("version", "format", *(f.name for f in fields(SchemaOptions)), *_READING)
    format = formats().get(top.text("format", "", choices=formats()))
    said = read_fields(top, SchemaOptions)
    try:
        SchemaOptions(**said)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    return SavedLayout(said, format, read_fields(top, ReadOptions))


def read_fields(section: ConfigSection, home: type) -> dict[str, Any]:
    """The keys of a table that are fields of a dataclass, each of its field's type."""
    values: dict[str, Any] = {}
    for own in fields(home):
        if own.name not in section:
            continue
        if str(own.type).startswith("tuple[float"):
            values[own.name] = tuple(section.numbers(own.name))
        elif own.default == ():
            values[own.name] = tuple(section.texts(own.name))
        elif "str" in str(own.type):
            values[own.name] = section.text(own.name)
        else:
            get = section.integer if "int" in str(own.type) else section.number
            values[own.name] = get(own.name)
    return values


def layout_to_toml(said: OptionValues, notes: Mapping[str, str], heading: Iterable[str]) -> str:
    """Statements under a comment, each with a note of where it came from."""
    lines = [f"# {printable(line)}".rstrip() for line in heading] + ["", f"version = {VERSION}"]
    for name, value in said.items():
        lines.append(f"{name} = {_toml(value)}" + (f"  # {notes[name]}" if name in notes else ""))
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value)
