"""The format of Zoltar, and of the hubs that came before the hubverse.

Their truth files have no column of targets. A file's name says which quantity it holds. Its rows
are repeated for each target of that quantity, and daily values are summed for weekly targets.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.decoder import Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import listed, remedy
from fcscore.io.resource import resource_at
from fcscore.io.sources import source_stem
from fcscore.schema.formats import _hubs
from fcscore.schema.formats.base import ForecastDeclaration, ObservationRequest
from fcscore.schema.layout import Layout
from fcscore.times.dates import infer_time_format

_FORECAST_FOLDERS, _TRUTH_FOLDER = ("data-processed", "data-forecasts"), "data-truth"
_KINDS = {
    "quantile": Layout("quantiles", ("value",), "quantile"),
    **dict.fromkeys(("point", "median", "mean"), Layout("point", ("value",))),
}
_UNREAD = ("cat", "prob", "sample", "family", "param1", "param2", "param3")  # of Zoltar's exports
_DATES = ("target_end_date", "date")
_TARGET = re.compile(r"-?[0-9]+ (wk|day) ahead (?P<quantity>.+)")
_WEEKLY_TOTAL = re.compile(r"\S+ wk ahead inc ")
_FILE = re.compile(r"truth.*-(inc|cum)(?:ident|ulative)[ _](death|case|hosp)[a-z]*", re.IGNORECASE)
_MICROSECONDS_PER_DAY, _DAYS_PER_WEEK = 86_400_000_000, 7


class Zoltar(_hubs.HubFormat):
    """Rows of quantiles and of points, with the observations in truth files."""

    name = "zoltar"
    title = "Zoltar"
    depth = 3
    known_by = "target, quantile and value, with type and location or class and unit"
    observations_hint = "Name the truth file after the forecasts."

    def recognises(self, columns: TableColumns) -> bool:
        selector = _selector_column(columns)
        if selector == "type":  # a common name, so its labels must fit too
            return any(label in _KINDS for label in columns.non_missing_texts(selector))
        return selector is not None

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        declared = {
            # The horizon is part of the target, so several targets share an observation.
            "id": tuple(columns.existing(["target", "scenario_id"])),
            "ignore": tuple(columns.existing(_UNREAD)),
        }
        # Zoltar's exports have no valid time, so their issue time orders the cases.
        if "timezero" in columns and "target_end_date" not in columns:
            declared["time"] = ("timezero",)
        return [ForecastDeclaration(declared, kinds=_KINDS, selector=_selector_column(columns))]

    def model(self, columns: TableColumns) -> str | None:
        """The model of a file that was found in a folder. One that the user names has none."""
        path = columns.table.path
        if not path or columns.default_model.rpartition("/")[2] == source_stem(path):
            return None
        if self.is_model_folder(Path(path).parent):
            return _hubs.real_path(path).parent.name
        return _hubs.model_in_file_name(path)

    def is_model_folder(self, folder: Path) -> bool:
        return _hubs.real_path(folder).parent.name in _FORECAST_FOLDERS

    def names_target(self, path: str) -> bool:
        return bool(_quantity_words(path))

    def forecasts_in(self, folder: Path) -> Path | None:
        candidates = (folder / name for name in _FORECAST_FOLDERS)
        return next((inner for inner in candidates if resource_at(inner).is_folder()), None)

    def observations_in(self, path: Path, by_name: bool) -> Sequence[Path] | None:
        folder = path if path.name == _TRUTH_FOLDER else path / _TRUTH_FOLDER
        files = _hubs.paths_starting_with(folder, "truth")
        return [file for file in files if _quantity_words(file.name)]

    def reshape_observations(
        self, obs: list[TableColumns], request: ObservationRequest
    ) -> list[TableColumns] | None:
        """Add a column of targets to truth files that lack one, if the forecasts are a hub's."""
        is_hub = all(self.recognises(c) and "target_end_date" in c for c in request.forecasts[:1])
        are_truths = all("value" in c and "target" not in c and c.existing(_DATES) for c in obs)
        return _add_targets(obs, request) if is_hub and are_truths else None


def _selector_column(columns: TableColumns) -> str | None:
    """The column with each row's kind: `type` in a hub's files, and `class` in Zoltar's own."""
    for selector, place in (("type", "location"), ("class", "unit")):
        if all(name in columns for name in (selector, place, "target", "quantile", "value")):
            return selector
    return None


def _quantity_words(path: str) -> tuple[str, ...]:
    """The words for a truth file's quantity: ("inc", "death") for truth-Incident Deaths.csv."""
    match = _FILE.fullmatch(source_stem(path))
    return tuple(word.lower() for word in match.groups()) if match else ()


def _add_targets(
    truths: list[TableColumns], request: ObservationRequest
) -> list[TableColumns] | None:
    """Each truth file's rows, once for every target that they observe.

    None if `--obs-col` names another column, or if no target is like "1 wk ahead inc death".
    """
    labels = _hubs.distinct_labels(request.forecasts, ["target"])
    targets = [target for (target,) in labels if target and request.keeps("target", target)]
    if request.declared.obs_col not in (None, "value") or not any(map(_TARGET.fullmatch, targets)):
        return None
    by_quantity = defaultdict(list)
    for target in targets:
        match = _TARGET.fullmatch(target)
        by_quantity[match["quantity"] if match else target].append(target)
    tables = []
    for columns in truths:
        # A file whose name gives no quantity has no words, and so fits every quantity.
        words = set(_quantity_words(columns.table.path or ""))
        quantities = [quantity for quantity in by_quantity if words <= set(quantity.split())]
        if len(quantities) > 1:
            conditions = {name: "target=" + ",".join(by_quantity[name]) for name in quantities}
            raise columns.error(
                f"it is the truth of one quantity, but the forecasts are of {listed(quantities)}.",
                *(remedy(f"If it holds {name}", where=conditions[name]) for name in quantities),
                code="ambiguous-observation",
            )
        if quantities:
            tables.append(_repeat_for_targets(columns, by_quantity[quantities[0]], request))
    if not tables:
        raise truths[0].error(
            f"by its name, it is not the truth of {listed(by_quantity, 'or')}.",
            remedy("Give the file that is"),
            code="no-observation",
        )
    return tables


def _repeat_for_targets(
    columns: TableColumns, targets: list[str], request: ObservationRequest
) -> TableColumns:
    """A truth file's rows once for each target, with a column `target`.

    For a target that is a weekly total, daily values are summed over the week.
    """
    time = columns.existing(_DATES)[0]
    keys = [n for n in columns if n not in (time, "value") and request.forecasts_have(n)]
    rows = _hubs.load_rows(columns, [time, *keys, *columns.existing(["as_of"])], "value")
    values = weekly = rows.numbers["value"].astype(np.float64)
    if any(map(_WEEKLY_TOTAL.match, targets)):
        weekly = _weekly_totals(rows, time, values, request.declared.date_order)
    added = {
        "target": np.repeat(np.array(targets, object), len(rows)),
        "value": np.concatenate([weekly if _WEEKLY_TOTAL.match(t) else values for t in targets]),
    }
    return _hubs.select_rows(columns, np.tile(np.arange(len(rows)), len(targets)), added)


def _weekly_totals(rows: Rows, time: str, values: Array, date_order: str | None) -> Array:
    """Each row's sum over the seven days up to it, or NaN if one is missing.

    The values of a file that is not daily are returned as they are.
    """
    dates = rows.keys[time]
    time_format = infer_time_format(pa.array([t for t in dates.texts() if t]), date_order)
    if time_format is None:
        return values
    times = dates.per_row(time_format.parse(pa.array(dates.texts())))
    days = np.where(np.isnat(times), 0, times.view(np.int64) // _MICROSECONDS_PER_DAY)
    gaps = np.diff(np.unique(days))
    if 2 * np.count_nonzero(gaps == 1) <= len(gaps):  # in a daily file, most gaps are one day
        return values
    other_keys = [key for name, key in rows.keys.items() if name != time]
    series, _ = factorize(*combine_keys(other_keys, len(rows)))
    # Lay all the series on one line of days, more than a week apart.
    positions = series * (np.ptp(days) + _DAYS_PER_WEEK + 1) + days - days.min()
    known, first_rows = np.unique(positions, return_index=True)
    totals = values.copy()
    for back in range(1, _DAYS_PER_WEEK):
        at = np.searchsorted(known, positions - back)
        totals += np.where(known[at] == positions - back, values[first_rows[at]], np.nan)
    return totals


FORMAT = Zoltar()
