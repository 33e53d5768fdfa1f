"""The picture of a simulation study: a row of panels for each of its settings."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.diagnostics import NAME, remedy, warn, warning
from fcscore.reporting import palette
from fcscore.reporting.canvas import canvas, series_style, short_label
from fcscore.reporting.chart_data import Row, group_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 30
_MEASURES = {
    "relative_change": "relative change in score",
    "error_rate": "error rate",
    "dm_statistic": "Diebold-Mariano statistic",
    "power": "power",
}
_DASHES = ("-", "--", ":", "-.")


def plot_discrimination(table: pa.Table, path: str | os.PathLike[str], title: str) -> None:
    """Each score's measures against the number of cases, or else against the forecasts."""
    settings: list[tuple[str, str, list[Row]]] = []
    for rows in _split(table.to_pylist(), lambda row: (row["experiment"], row["truth"])):
        if len({row["cases"] for row in rows}) > 1:
            for panel in _split(rows, _forecast):
                settings.append((_heading(panel[0], _forecast(panel[0])), "cases", panel))
        else:
            for panel in _split(rows, _varied_forecast):
                x = "value" if panel[0]["parameter"] else "forecast"
                settings.append((_heading(panel[0], _varied_forecast(panel[0])), x, panel))
    scores = list(dict.fromkeys(table["score"].to_pylist()))
    sizes = list(dict.fromkeys(table["members"].to_pylist()))
    measures = dict(_MEASURES)
    if max(table["repeats"].to_pylist()) == 1:
        del measures["power"]  # one trial's is 0 or 1, as its statistic already shows

    def draw(axes: list[Axes], x: str, rows: list[Row]) -> None:
        """Draw a panel for each measure against the column `x`, with a line per score and size."""
        names = list(dict.fromkeys(row["forecast"] for row in rows))
        for ax, (measure, words) in zip(axes, measures.items(), strict=True):
            for line in _split(rows, lambda row: (row["score"], row["members"])):
                score_index, size_index = (
                    scores.index(line[0]["score"]),
                    sizes.index(line[0]["members"]),
                )
                line_style = {
                    **series_style(score_index),
                    "linestyle": _DASHES[size_index % len(_DASHES)],
                }
                line_style["fillstyle"] = "full" if size_index == 0 else "none"
                if x == "forecast":
                    place = (score_index * len(sizes) + size_index + 0.5) / len(scores) / len(sizes)
                    offset = 0.7 * (place - 0.5)
                    xs = [names.index(row["forecast"]) + offset for row in line]
                    line_style["linestyle"] = "none"
                else:
                    line.sort(key=lambda row: row[x])
                    xs = [row[x] for row in line]
                name, members = line[0]["score"], line[0]["members"]
                if len(sizes) > 1:
                    name += f", {members} members" if members else ", exact"
                ax.plot(xs, _numbers(line, measure), markersize=3.5, lw=1, label=name, **line_style)
            _frame_measure(ax, measure, words)
            if x == "forecast":
                ax.set_xticks(range(len(names)), [short_label(name) for name in names], rotation=15)
                ax.set_xlim(-0.5, len(names) - 0.5)
            elif x == "cases":
                _count_axis(ax, rows, "cases")
            else:
                ax.set_xlabel(f"{rows[0]['parameter']} of the forecast")

    _draw_rows(path, title, settings, len(measures), draw)


def plot_estimators(table: pa.Table, path: str | os.PathLike[str], title: str) -> None:
    """Each estimator's relative error against the size of the ensemble."""
    settings = []
    for rows in _split(table.to_pylist(), _estimator_setting):
        settings.append((_heading(rows[0], *_estimator_setting(rows[0])[1:]), "members", rows))
    series = list(dict.fromkeys((row["ensemble"], row["estimator"]) for row in table.to_pylist()))

    def draw(axes: list[Axes], x: str, rows: list[Row]) -> None:
        """Draw the quartiles of the relative error, and beside them its root mean square."""
        quartile_axes, rmse_axes = axes
        for line in _split(rows, lambda row: (row["ensemble"], row["estimator"])):
            line.sort(key=lambda row: row[x])
            kind = (line[0]["ensemble"], line[0]["estimator"])
            line_style = {**series_style(series.index(kind)), "markersize": 3.5, "lw": 1}
            xs = [row[x] for row in line]
            quartile_axes.plot(
                xs, _numbers(line, "relative_q50"), label=", ".join(kind), **line_style
            )
            band = _numbers(line, "relative_q25"), _numbers(line, "relative_q75")
            quartile_axes.fill_between(xs, *band, color=line_style["color"], alpha=0.15, lw=0)
            rmse_axes.plot(xs, [row["rmse"] or math.nan for row in line], **line_style)
        quartile_axes.axhline(0, color=palette.GREY, lw=0.6)
        quartile_axes.yaxis.set_major_formatter(_percent)
        quartile_axes.set_ylabel("relative error: median, quartiles")
        rmse_axes.set_ylabel("root mean square error")
        if errors := [row["rmse"] for row in rows if row["rmse"]]:
            _log_axis(rmse_axes, max(errors) / min(errors))
        for ax in axes:
            _count_axis(ax, rows, x)

    _draw_rows(path, title, settings, columns=2, draw=draw)


def _draw_rows(
    path: str | os.PathLike[str],
    title: str,
    settings: list[tuple[str, str, list[Row]]],
    columns: int,
    draw: Callable[[list[Axes], str, list[Row]], None],
) -> None:
    """Save a figure with a row of panels for each setting: (heading, x column, rows)."""
    if len(settings) > MOST_ROWS:
        problem = f"the plot shows the first {MOST_ROWS} of the study's {len(settings)} settings."
        advice = remedy("Choose others", experiment=NAME)
        warn(warning(problem, advice, code="plot-truncated", at=path))
        settings = settings[:MOST_ROWS]
    with canvas(path, 5 + 2.4 * columns, 1.2 + 2.6 * len(settings)) as figure:
        grid = figure.subplots(len(settings), columns, squeeze=False)
        entries: dict[str, Any] = {}
        for axes, (heading, x, rows) in zip(grid, settings, strict=True):
            draw(list(axes), x, rows)
            axes[0].set_title(heading, loc="left", fontweight="bold")
            handles, names = axes[0].get_legend_handles_labels()
            entries |= zip(names, handles, strict=True)
        ncols = 2 + columns // 2
        legend = figure.legend(entries.values(), entries, loc="outside upper center", ncols=ncols)
        legend.set_title(title)
        legend.get_title().set(fontsize=12, fontweight="bold")


def _frame_measure(ax: Axes, measure: str, words: str) -> None:
    """Give a measure's panel its vertical axis and its reference line or band."""
    ax.set_ylabel(words)
    if measure == "dm_statistic":
        ax.axhspan(-1.96, 1.96, color=palette.GREY, alpha=0.15, lw=0)
        return
    ax.yaxis.set_major_formatter(_percent)
    if measure == "power":
        ax.set_ylim(-0.04, 1.04)
    else:
        ax.axhline(0.5 if measure == "error_rate" else 0, color=palette.GREY, lw=0.6)


def _count_axis(ax: Axes, rows: list[Row], column: str) -> None:
    """Make the horizontal axis logarithmic, with a tick at each count in this column."""
    counts = sorted({row[column] for row in rows})
    ax.set_xscale("log")
    ax.set_xticks(counts, [f"{count:,}" for count in counts])
    ax.set_xticks([], minor=True)
    ax.set_xlabel(column)


def _log_axis(ax: Axes, ratio: float) -> None:
    """Make the vertical axis logarithmic. `ratio` is its largest value over its smallest."""
    from matplotlib.ticker import LogLocator

    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 200 else (1,)))
    # The usual labels are mathtext, which the canvas switches off.
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")


def _percent(share: float, position: float) -> str:
    """A tick's label as a percentage. Matplotlib also passes its position."""
    return f"{100 * share:.6g}%"


def _split(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> Iterable[list[Row]]:
    """The rows in groups of equal key."""
    return group_by(rows, key).values()


def _numbers(rows: list[Row], column: str) -> list[float]:
    return [math.nan if row[column] is None else row[column] for row in rows]


def _forecast(row: Row) -> str:
    """A row's forecast, with the value of any parameter that it varies."""
    varied = f" {row['parameter']}={row['value']:g}" if row["parameter"] else ""
    return row["forecast"] + varied


def _varied_forecast(row: Row) -> str | None:
    """The forecast's name if it varies a parameter, and so gets a row of panels to itself."""
    return row["forecast"] if row["parameter"] else None


def _estimator_setting(row: Row) -> tuple[str | None, ...]:
    """What tells one row of an estimator study's panels from another, in words."""
    cases = f"{row['cases']} cases" if row["cases"] > 1 else None
    return row["experiment"], row["available"] and f"{row['available']} orders", row["ties"], cases


def _heading(row: Row, *more: str | None) -> str:
    """The heading of a row of panels: the experiment, its truth, and any further words."""
    truth = row.get("truth") and f"true {row['truth']}"
    return ", ".join(short_label(part) for part in (row["experiment"], truth, *more) if part)
