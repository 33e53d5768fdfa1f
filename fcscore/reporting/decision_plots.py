"""ROC curves, economic value and Murphy diagrams."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from fcscore.analyses.formatting import is_finite
from fcscore.arrays import Array
from fcscore.reporting.canvas import canvas, series_style, short_label
from fcscore.reporting.chart_data import group_labels, require_plottable
from fcscore.reporting.palette import GREY

MOST_CURVES, MOST_GROUPS = 42, 12
_DASHES = ("-", "--", "-.", ":")


def plot_events(
    summary: pa.Table,
    roc: pa.Table,
    value: pa.Table,
    by: Sequence[str],
    path: str | os.PathLike[str],
) -> None:
    """Draw the ROC curves, the value curves, and any fractions skill scores by neighbourhood."""
    require_plottable(summary.num_rows, MOST_CURVES, "models and groups")
    rocs, values = _series_tables(roc, by), _series_tables(value, by)
    fss_columns = {
        int(n[4:]): n for n in summary.column_names[1 + len(by) :] if n.startswith("fss_")
    }
    panels = 2 + bool(fss_columns)
    with canvas(path, 4 * panels, 3.9 + 0.2 * -(-summary.num_rows // 2)) as figure:
        roc_axes, value_axes, *fss_axes = figure.subplots(1, panels)
        for index, (key, row) in enumerate(zip(rocs, summary.to_pylist(), strict=True)):
            style = series_style(index)
            colour = style["color"]
            name = short_label(key[0], *group_labels(by, key[1:]))
            name += f" (area {row['auc']:.3f})" if is_finite(row["auc"]) else ""
            roc_axes.plot(*_floats(rocs[key], "pofd", "pod"), color=colour, linewidth=1.3)
            roc_axes.plot(*_floats(summary.slice(index, 1), "pofd", "pod"), label=name, **style)
            ratio, actual, potential = _floats(values[key], "cost_loss", "value", "potential_value")
            value_axes.plot(ratio, actual, markevery=0.15, markersize=4, **style)
            value_axes.plot(ratio, potential, ":", color=colour)
            for axes in fss_axes:
                axes.plot(
                    list(fss_columns), [row[n] for n in fss_columns.values()], markersize=4, **style
                )
        unit_range = (-0.02, 1.02)
        roc_axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=0)
        roc_axes.set(title="ROC, with a mark at the decision", xlim=unit_range, ylim=unit_range)
        roc_axes.set_xlabel("share of non-events warned of (pofd)")
        roc_axes.set_ylabel("share of events warned of (pod)")
        value_axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        value_axes.set(
            title="Value; dotted at the best decision", xlim=unit_range, ylim=(-0.2, 1.02)
        )
        value_axes.set(xlabel="cost-loss ratio", ylabel="share of a perfect forecast's saving")
        for axes in fss_axes:
            axes.set(
                title="Fractions skill score", xlabel="neighbourhood, in points", ylim=unit_range
            )
            axes.set_xticks(list(fss_columns))
        figure.legend(loc="outside lower center", ncols=2)


def plot_murphy(
    table: pa.Table, by: Sequence[str], of: str, confidence: float, path: str | os.PathLike[str]
) -> None:
    """Draw a row for each group: the curves, and any differences from the baseline's.

    `of` says in words what is scored, for the title.
    """
    series = _series_tables(table, by)
    models, groups = (list(dict.fromkeys(key[at] for key in series)) for at in (0, slice(1, None)))
    require_plottable(len(models), MOST_CURVES, "models")
    require_plottable(len(groups), MOST_GROUPS, "groups")
    styles = {
        model: {"color": series_style(index)["color"], "linestyle": _DASHES[index % len(_DASHES)]}
        for index, model in enumerate(models)
    }
    columns = 2 if table.column_names[-1] == "baseline" else 1
    height = 3 * len(groups) + 0.5 + 0.2 * -(-len(models) // (columns + 1))
    with canvas(path, 1 + 4 * columns, height) as figure:
        rows = dict(zip(groups, figure.subplots(len(groups), columns, squeeze=False), strict=True))
        for key, curve in series.items():
            left, *right = rows[key[1:]]
            style = styles[key[0]] | {"marker": "." if curve.num_rows < 30 else ""}
            left.plot(*_floats(curve, "threshold", "score"), linewidth=1.3, **style)
            for axes in right:
                x, diff, low, high = _floats(curve, "threshold", "diff", "ci_low", "ci_high")
                axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
                axes.plot(x, diff, linewidth=1.3, **style)
        for group, (left, *right) in rows.items():
            left.set(xlabel="threshold", ylabel="mean elementary score")
            left.set_title(short_label(*group_labels(by, group)), loc="left")
            left.set_ylim(bottom=0)
            for axes in right:
                baseline = short_label(table["baseline"][0].as_py())
                level = f"{confidence * 100:g}%"
                axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
                axes.set(xlabel="threshold", ylabel=f"difference, with a pointwise {level} band")
                axes.set_title(f"Difference from {baseline}", loc="left")
        figure.suptitle(f"Murphy diagram of {of}; lower is better")
        handles = [figure.axes[0].plot([], [], **style)[0] for style in styles.values()]
        labels = map(short_label, models)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns + 1)


def _series_tables(table: pa.Table, by: Sequence[str]) -> dict[tuple[Any, ...], pa.Table]:
    """The rows of each model and group, which stand together."""
    keys = zip(*(table.column(at).to_pylist() for at in range(1 + len(by))), strict=True)
    parts, start = {}, 0
    for key, rows in groupby(keys):
        parts[key] = table.slice(start, sum(1 for _ in rows))
        start += parts[key].num_rows
    return parts


def _floats(table: pa.Table, *names: str) -> list[Array]:
    return [table[name].to_numpy() for name in names]
