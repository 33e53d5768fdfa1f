"""Calibration in pictures: histograms, interval coverage, error against spread, reliability."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.formatting import is_finite
from fcscore.reporting import chart_data
from fcscore.reporting.canvas import canvas, series_style, short_label
from fcscore.reporting.chart_data import HISTOGRAM_TITLES, Row, group_labels, histogram_heights
from fcscore.reporting.palette import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SERIES = 60
_Series = dict[tuple[Any, ...], list[Row]]


def plot_calibration(
    tables: Mapping[str, pa.Table],
    by: Sequence[str],
    event: str | None,
    path: str | os.PathLike[str],
) -> None:
    """Draw a histogram for each model and group, then panels in which they all appear.

    `tables` holds the summary, histogram, spread and reliability tables.
    """
    rows = {name: chart_data.rows_by_series(table, by) for name, table in tables.items()}
    keys = list(rows["summary"])
    chart_data.require_plottable(len(keys), MOST_SERIES, "models and groups")
    styles = {key: series_style(index) for index, key in enumerate(keys)}
    names = {key: short_label(key[0], *group_labels(by, key[1:])) for key in keys}
    top = max((max(histogram_heights(bars)) for bars in rows["histogram"].values()), default=0)
    panels: list[Callable[[Axes], None]] = [
        partial(_draw_histogram, bars, names[key], styles[key]["color"], max(2, 1.05 * top))
        for key, bars in rows["histogram"].items()
    ]
    if any(name.startswith("pit_coverage_") for name in tables["summary"].column_names):
        panels.append(partial(_draw_coverage, rows["summary"], styles))
    if rows["spread"]:
        panels.append(partial(_draw_spread, rows["spread"], styles))
    if rows["reliability"]:
        panels.append(partial(_draw_reliability, rows["reliability"], styles, event))
    if not rows["histogram"] and "bias" in tables["summary"].column_names:
        panels.append(partial(_draw_bias, rows["summary"], styles))

    columns = 2 if len(panels) == 4 else min(max(len(panels), 1), 3 if len(panels) <= 9 else 5)
    panel_rows = max(1, -(-len(panels) // columns))
    height = 2.8 * panel_rows + 0.2 * -(-len(keys) // columns) + 0.2
    with canvas(path, 3.4 * columns, height) as figure:
        for index, draw in enumerate(panels, 1):
            draw(figure.add_subplot(panel_rows, columns, index))
        from matplotlib.lines import Line2D

        handles = [Line2D([], [], **style) for style in styles.values()]
        figure.legend(handles, list(names.values()), loc="outside lower center", ncols=columns)


def _draw_histogram(rows: list[Row], name: str, colour: str, top: float, axes: Axes) -> None:
    """Draw one PIT or rank histogram, up to the height `top`."""
    kind = rows[0]["histogram"]
    if kind == "rank":
        edges = [rank + 0.5 for rank in range(len(rows) + 1)]
        axes.locator_params(axis="x", integer=True)
    else:
        edges = [0, *(row["high"] for row in rows)]
    axes.stairs(histogram_heights(rows), edges, fill=True, color=colour, alpha=0.85)
    if len(rows) <= 60:  # lines between more bars would hide them
        axes.vlines(edges[1:-1], 0, top, color="white", linewidth=0.8)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(title=name, xlabel=HISTOGRAM_TITLES[kind], ylabel="density")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, top))


def _draw_diagonal(axes: Axes, title: str, x: str, y: str, top: float = 1.0) -> None:
    """Give a panel its titles, equal axes up to `top`, and the diagonal of a perfect forecast."""
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8, zorder=0)
    limits = (-0.02 * top, 1.02 * top)
    axes.set(title=title, xlabel=x, ylabel=y, xlim=limits, ylim=limits)


def _draw_coverage(series: _Series, styles: dict[Any, Any], axes: Axes) -> None:
    """Draw the observed coverage of the central intervals against the nominal one."""
    for key, (row,) in series.items():
        coverages = chart_data.interval_coverages(row)
        if points := sorted((float(nominal) / 100, y) for nominal, y in coverages.items()):
            axes.plot(*zip(*points, strict=True), markersize=4, **styles[key])
    _draw_diagonal(axes, "Central intervals", "nominal coverage", "coverage, with ties shared out")


def _draw_spread(series: _Series, styles: dict[Any, Any], axes: Axes) -> None:
    top = 0.0
    for key, rows in series.items():
        spread, error = ([row[name] for row in rows] for name in ("spread", "rmse"))
        axes.plot(spread, error, markersize=4, **styles[key])
        top = max(top, *filter(is_finite, spread + error), 0.0)
    top = top * 1.05 or 1
    _draw_diagonal(axes, "Error against spread", "spread", "root mean squared error", top)


def _draw_reliability(
    series: _Series, styles: dict[Any, Any], event: str | None, axes: Axes
) -> None:
    for key, rows in series.items():
        x, y = chart_data.reliability_curve(rows)
        axes.plot(x, y, markersize=4, markevery=max(1, len(x) // 8), **styles[key])
    title = f"Reliability, {event}" if event else "Reliability"
    _draw_diagonal(axes, title, "forecast probability", "observed frequency")


def _draw_bias(series: _Series, styles: dict[Any, Any], axes: Axes) -> None:
    for key, (row,) in series.items():
        if is_finite(row["bias"]) and is_finite(row["rmse"]):
            axes.plot(row["bias"], row["rmse"], **styles[key])
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(title="Bias and error", xlabel="bias", ylabel="root mean squared error")
    axes.set_ylim(bottom=0)
