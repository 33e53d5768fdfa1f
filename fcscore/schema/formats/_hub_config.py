"""Reading a hub's `hub-config` folder: where the forecasts are, and which categories exist."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError, Placeholder, remedy
from fcscore.io.resource import resource_at
from fcscore.nesting import load_json
from fcscore.schema.formats.base import CategoryListing

CONFIG_FOLDER, FORECASTS_FOLDER = "hub-config", "model-output"


def forecasts_folder(hub: Path) -> Path:
    """A hub's folder of forecasts: `model-output`, or else the one that its admin.json names."""
    usual, admin = hub / FORECASTS_FOLDER, hub / CONFIG_FOLDER / "admin.json"
    if resource_at(usual).is_folder() or not resource_at(admin).is_file():
        return usual
    settings = _read_json(admin)
    name = settings.get("model_output_dir") if isinstance(settings, dict) else None
    return hub / name if isinstance(name, str) else usual


def read_categories(path: Path, selector: str) -> list[CategoryListing]:
    """The output type ids of each modelling task in a tasks.json that has pmf or cdf rows."""
    try:
        return list(_listings(_read_json(path), selector, str(path)))
    except (KeyError, TypeError, AttributeError):
        raise DataError(
            "it lacks the rounds, model_tasks, task_ids or output_type of the hubverse schema.",
            remedy("Correct the file"),
            remedy("Or give the categories in their order", categories=Placeholder("A,B,...")),
            code="invalid-config",
            at=path,
        ) from None


def _read_json(path: Path) -> Any:
    try:
        return load_json(resource_at(path).read_bytes())
    except (OSError, ValueError) as error:
        raise DataError(
            f"it cannot be read as JSON ({error}).",
            remedy("Correct the file"),
            code="invalid-config",
            at=path,
        ) from None


def _listings(config: Any, selector: str, source: str) -> Iterator[CategoryListing]:
    """One listing for each task's pmf rows, and one for its cdf rows."""
    for task in (task for round in config["rounds"] for task in round["model_tasks"]):
        task_ids = {fold_name(name): _values(entry) for name, entry in task["task_ids"].items()}
        rows = {
            name: labels
            for name, (required, optional) in task_ids.items()
            if (labels := required + optional)
        }
        for kind in ("pmf", "cdf"):
            if output := task["output_type"].get(kind):
                required, optional = _values(output.get("output_type_id") or output["type_id"])
                # Two lists do not say how their values interleave.
                ordered = not (required and optional)
                yield CategoryListing(
                    rows | {selector: (kind,)}, required + optional, ordered, source
                )


def _values(entry: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The required and the optional values of an entry in tasks.json, as text."""

    def texts(values: Any) -> tuple[str, ...]:
        return tuple(map(_as_text, values if isinstance(values, list) else [values]))

    return texts(entry.get("required") or []), texts(entry.get("optional") or [])


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if value is None else json.dumps(value)
