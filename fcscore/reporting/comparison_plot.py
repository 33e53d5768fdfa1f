"""The differences of a comparison, with their intervals."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.comparison import significant_sign
from fcscore.analyses.formatting import is_finite
from fcscore.diagnostics import NAME, remedy
from fcscore.diagnostics.wording import display_width
from fcscore.reporting.canvas import canvas, series_style, short_label
from fcscore.reporting.chart_data import Row, dodge, require_plottable
from fcscore.reporting.palette import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PAIRS = 200
MOST_LABELS = 40


def plot_comparison(table: pa.Table, by: Sequence[str], path: str | os.PathLike[str]) -> None:
    """Draw a panel for each score: the pairs down the page or, with groups, the groups across."""
    rows = table.to_pylist()
    scores = list(dict.fromkeys(row["score"] for row in rows))
    pairs = list(dict.fromkeys(map(_pair, rows)))
    advice = remedy("Compare the models with one of them", baseline=NAME)
    require_plottable(len(pairs), MOST_PAIRS, "pairs of models", advice)
    groups = list(dict.fromkeys(tuple(row[column] for column in by) for row in rows))
    height = 3.0 * len(scores) + 0.1 * len(pairs) if by else (1.0 + 0.3 * len(pairs)) * len(scores)
    with canvas(path, 8, height + 0.6) as figure:
        panels = figure.subplots(max(len(scores), 1), squeeze=False)[:, 0]
        for axes, score in zip(panels, scores, strict=False):
            chosen = [row for row in rows if row["score"] == score]
            axes.set_title(short_label(score), loc="left", fontweight="bold")
            if by:
                _draw_groups(axes, chosen, pairs, by, groups)
            else:
                _draw_pairs(axes, chosen, pairs)
        if by:
            handles = [panels[0].plot([], [], **series_style(i))[0] for i in range(len(pairs))]
            figure.legend(
                handles, list(map(_pair_label, pairs)), loc="outside upper right", ncols=2
            )
        figure.supxlabel(
            "Below zero, the first model is better. Filled: significant after adjustment. "
            "Bars: confidence intervals, unadjusted.",
            fontsize=8,
            color=GREY,
        )


def _pair(row: Row) -> tuple[str, str]:
    return row["model_a"], row["model_b"]


def _pair_label(pair: tuple[str, str]) -> str:
    return " \N{MINUS SIGN} ".join(map(short_label, pair))


def _draw_pairs(axes: Axes, rows: list[Row], pairs: list[tuple[str, str]]) -> None:
    """Draw one score's differences, with a pair of models on each line."""
    axes.axvline(0, color=GREY, linewidth=0.8)
    placed = [(pairs.index(_pair(row)), row) for row in rows]
    _draw_differences(axes, placed, series_style(0), vertical=False)
    axes.set_yticks(range(len(pairs)), list(map(_pair_label, pairs)))
    axes.set(ylim=(len(pairs) - 0.5, -0.5), xlabel="mean difference")


def _draw_groups(
    axes: Axes,
    rows: list[Row],
    pairs: list[tuple[str, str]],
    by: Sequence[str],
    groups: list[tuple[Any, ...]],
) -> None:
    """Draw one score's differences, with the groups along the horizontal axis."""
    axes.axhline(0, color=GREY, linewidth=0.8)
    places = {group: place for place, group in enumerate(groups)}
    for index, pair in enumerate(pairs):
        offset = dodge(index, len(pairs), min(0.15, 0.7 / len(pairs)))
        of_pair = [row for row in rows if _pair(row) == pair]
        placed = [(places[tuple(row[column] for column in by)] + offset, row) for row in of_pair]
        _draw_differences(axes, placed, series_style(index), vertical=True)
    ticks = range(0, len(groups), -(-len(groups) // MOST_LABELS))
    labels = [short_label(*groups[tick]) for tick in ticks]
    longest = max(map(display_width, labels))
    crowded = len(labels) * (longest + 2) > 100
    if crowded and (figure := axes.get_figure(root=True)):  # upright labels need room
        figure.set_figheight(figure.get_figheight() + 0.07 * max(0, longest - 10))
    axes.set_xticks(ticks, labels, rotation=90 * crowded)
    axes.set(xlim=(-0.5, len(groups) - 0.5), xlabel=short_label(*by), ylabel="mean difference")


def _draw_differences(
    axes: Axes, placed: Sequence[tuple[float, Row]], style: dict[str, Any], vertical: bool
) -> None:
    """Draw each row's difference and interval at its position, filled where it is significant."""
    bars = [
        (place, row["ci_low"], row["ci_high"])
        for place, row in placed
        if is_finite(row["ci_low"]) and is_finite(row["ci_high"])
    ]
    if bars:
        (axes.vlines if vertical else axes.hlines)(*zip(*bars, strict=True), color=style["color"])
    for significant, face in ((True, style["color"]), (False, "white")):
        points = [
            (place, row["diff"]) if vertical else (row["diff"], place)
            for place, row in placed
            if is_finite(row["diff"]) and bool(significant_sign(row)) == significant
        ]
        if points:
            axes.plot(*zip(*points, strict=True), linestyle="", markerfacecolor=face, **style)
