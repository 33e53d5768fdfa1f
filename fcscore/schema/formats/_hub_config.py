"""What a hub's `hub-config` folder says: where the forecasts are, and which categories exist."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError
from fcscore.options.nesting import load_json
from fcscore.schema.formats.base import CategoryListing

CONFIG, FORECASTS = "hub-config", "model-output"


def _read(path: Path) -> Any:
    try:
        return load_json(path.read_bytes())
    except (OSError, ValueError) as error:
        raise DataError(f"{path} cannot be read as JSON ({error}). Mend the file.") from None


def forecasts_folder(hub: Path) -> Path:
    admin = hub / CONFIG / "admin.json"
    if (hub / FORECASTS).is_dir() or not admin.is_file():
        return hub / FORECASTS
    named = settings.get("model_output_dir") if isinstance(settings := _read(admin), dict) else None
    return hub / (named if isinstance(named, str) else FORECASTS)


def listings(path: Path, selector: str) -> list[CategoryListing]:
    """The output type ids of each modelling task in a tasks.json that has pmf or cdf rows."""
    try:
        return list(_listings(_read(path), selector, str(path)))
    except (KeyError, TypeError, AttributeError):
        raise DataError(
            f"{path} does not have the rounds, model_tasks, task_ids and output_type of the "
            "hubverse schema. Mend it, or give the order of the categories with --categories."
        ) from None


def _listings(config: Any, selector: str, source: str) -> Iterator[CategoryListing]:
    for task in (task for round in config["rounds"] for task in round["model_tasks"]):
        ids = {fold_name(name): sum(_values(own), ()) for name, own in task["task_ids"].items()}
        for kind in ("pmf", "cdf"):
            if output := task["output_type"].get(kind):
                required, optional = _values(output.get("output_type_id") or output["type_id"])
                rows = {name: own for name, own in ids.items() if own} | {selector: (kind,)}
                yield CategoryListing(
                    rows, required + optional, not (required and optional), source
                )


def _values(entry: Any) -> list[tuple[str, ...]]:
    """The required values and the optional ones."""
    lists = (entry.get(name) or [] for name in ("required", "optional"))
    return [tuple(map(_text, own if isinstance(own, list) else [own])) for own in lists]


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else "" if value is None else json.dumps(value)
