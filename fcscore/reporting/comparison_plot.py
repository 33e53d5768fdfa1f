"""The differences of a comparison, with their intervals."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.formatting import display_width, is_finite
from fcscore.diagnostics import UsageError
from fcscore.reporting.canvas import canvas, series_style, short_label
from fcscore.reporting.page_data import Row, significant_sign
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
    if len(pairs) > MOST_PAIRS:
        raise UsageError(
            f"{len(pairs):,} pairs of models are too many to plot; the limit is {MOST_PAIRS}. "
            "Pass --baseline, or fewer models."
        )
    groups = list(dict.fromkeys(tuple(row[column] for column in by) for row in rows))
    height = 3.0 * len(scores) + 0.1 * len(pairs) if by else (1.0 + 0.3 * len(pairs)) * len(scores)
    with canvas(path, 8, height + 0.6) as figure:
        panels = figure.subplots(max(len(scores), 1), squeeze=False)[:, 0]
        for axes, score in zip(panels, scores, strict=False):
            chosen = [row for row in rows if row["score"] == score]
            axes.set_title(short_label(score), loc="left", fontweight="bold")
            if by:
                _across(axes, chosen, pairs, by, groups)
            else:
                _down(axes, chosen, pairs)
        if by:
            keys = [panels[0].plot([], [], **series_style(i))[0] for i in range(len(pairs))]
            figure.legend(keys, list(map(_name, pairs)), loc="outside upper right", ncols=2)
        figure.supxlabel(
            "Below zero, the first model is better. Filled: significant after adjustment. "
            "Bars: confidence intervals, unadjusted.",
            fontsize=8,
            color=GREY,
        )


def _pair(row: Row) -> tuple[str, str]:
    return row["model_a"], row["model_b"]


def _name(pair: tuple[str, str]) -> str:
    return " \N{MINUS SIGN} ".join(map(short_label, pair))


def _down(axes: Axes, rows: list[Row], pairs: list[tuple[str, str]]) -> None:
    axes.axvline(0, color=GREY, linewidth=0.8)
    _draw(axes, [(pairs.index(_pair(row)), row) for row in rows], series_style(0), upright=False)
    axes.set_yticks(range(len(pairs)), list(map(_name, pairs)))
    axes.set(ylim=(len(pairs) - 0.5, -0.5), xlabel="mean difference")


def _across(
    axes: Axes,
    rows: list[Row],
    pairs: list[tuple[str, str]],
    by: Sequence[str],
    groups: list[tuple[Any, ...]],
) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    places = {group: place for place, group in enumerate(groups)}
    for index, pair in enumerate(pairs):
        aside = (index - (len(pairs) - 1) / 2) * min(0.15, 0.7 / len(pairs))
        placed = [
            (places[tuple(row[column] for column in by)] + aside, row)
            for row in rows
            if _pair(row) == pair
        ]
        _draw(axes, placed, series_style(index), upright=True)
    ticks = range(0, len(groups), -(-len(groups) // MOST_LABELS))
    labels = [short_label(*groups[tick]) for tick in ticks]
    longest = max(map(display_width, labels))
    crowded = len(labels) * (longest + 2) > 100
    if crowded and (figure := axes.get_figure(root=True)):  # upright labels need room
        figure.set_figheight(figure.get_figheight() + 0.07 * max(0, longest - 10))
    axes.set_xticks(ticks, labels, rotation=90 * crowded)
    axes.set(xlim=(-0.5, len(groups) - 0.5), xlabel=short_label(*by), ylabel="mean difference")


def _draw(
    axes: Axes, placed: list[tuple[float, Row]], style: dict[str, Any], upright: bool
) -> None:
    bars = [
        (place, row["ci_low"], row["ci_high"])
        for place, row in placed
        if is_finite(row["ci_low"]) and is_finite(row["ci_high"])
    ]
    if bars:
        (axes.vlines if upright else axes.hlines)(*zip(*bars, strict=True), color=style["color"])
    for significant, face in ((True, style["color"]), (False, "white")):
        points = [
            (place, row["diff"]) if upright else (row["diff"], place)
            for place, row in placed
            if is_finite(row["diff"]) and bool(significant_sign(row)) == significant
        ]
        if points:
            axes.plot(*zip(*points, strict=True), linestyle="", markerfacecolor=face, **style)
