"""The scorecard: each model against the baseline, by score and group."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence

from fcscore.analyses.comparison import significant_sign
from fcscore.analyses.formatting import (
    BLANK,
    format_number,
    format_p_value,
    format_percent,
    is_finite,
)
from fcscore.reporting.chart_data import Row
from fcscore.reporting.markup import Content, Markup, tag
from fcscore.reporting.page_data import PageData

MODELS_ABREAST = 3  # what fits a phone and a third of a wide screen
MOST_GROUPS = 40
SHADE_STEPS = (0.01, 0.03, 0.1, 0.2)  # of the skill
_MARKS = {1: ("▲", "significantly better"), -1: ("▼", "significantly worse")}
_HOLLOW, _UNADJUSTED_ONLY = {True: "△", False: "▽"}, "significant only before the adjustment"


def tables(data: PageData) -> Iterator[Markup]:
    """A table for each score and each few models."""
    candidates = data.candidates
    for score in data.scores:
        for start in range(0, len(candidates), MODELS_ABREAST):
            yield _table(data, score, candidates[start : start + MODELS_ABREAST])


def colour_key(hollow: bool = False) -> Markup:
    """The legend of colours and marks. `hollow` adds the marks of unadjusted significance."""
    steps = range(len(SHADE_STEPS), 0, -1)
    worse = [tag("span", f"{SHADE_STEPS[i - 1]:.0%}", class_=f"worse-{i}") for i in steps]
    better = [tag("span", f"{SHADE_STEPS[i - 1]:.0%}", class_=f"better-{i}") for i in steps[::-1]]
    return tag(
        "p",
        tag("span", "worse ", tag("span", worse, better, class_="ramp"), " better"),
        [tag("span", f"{mark} {meaning}") for mark, meaning in _MARKS.values()],
        tag("span", f"{''.join(_HOLLOW.values())} {_UNADJUSTED_ONLY}") if hollow else None,
        class_="legend",
    )


def _table(data: PageData, score: str, models: Sequence[str]) -> Markup:
    """The scorecard of one score and a few models: all cases, then each grouping."""
    relative, largest = shading_scale(data.rows("scorecard", score=score))

    bodies = []
    for by in [None, *data.groupings]:
        groups: dict[str | None, dict[str, Row]] = {}
        for row in data.rows("scorecard", by=by, score=score):
            groups.setdefault(row["group"], {})[row["model_a"]] = row
        shown = _extremes(groups, models, relative)
        lines: list[Content] = []
        if by is not None:
            cut = len(shown) < len(groups)
            note = f": the best and worst {len(shown)} of {len(groups):,}" if cut else ""
            lines.append(tag("tr", tag("th", by + note, colspan=len(models) + 1, class_="by")))
        for group in shown:
            cells = [cell(groups[group].get(model), relative, largest) for model in models]
            name = tag("th", "All cases" if by is None else group, scope="row")
            lines.append(tag("tr", name, cells))
        bodies.append(tag("tbody", lines, class_="overall" if by is None else None))

    unit = "% better than the baseline" if relative else "baseline minus model"
    head = tag("tr", tag("td"), [tag("th", model, scope="col") for model in models])
    table = tag("table", tag("thead", head), bodies, class_="scorecard")
    return tag("div", tag("h3", score, " ", tag("small", unit)), table, class_="card long")


def shading_scale(rows: Collection[Row]) -> tuple[bool, float]:
    """Whether these comparisons are shown as percentages, and their largest difference."""
    relative = any(is_finite(row["skill"]) for row in rows)
    return relative, max((abs(row["diff"]) for row in rows if is_finite(row["diff"])), default=0.0)


def _gain(row: Row, relative: bool) -> float | None:
    """How much better the model is than the baseline: as a share, or in the score's units."""
    if relative:
        return row["skill"]
    return None if row["diff"] is None else -row["diff"]


def _extremes(
    groups: dict[str | None, dict[str, Row]], models: Sequence[str], relative: bool
) -> list[str | None]:
    """All the groups or, of very many, those where these models do best and worst."""
    # A table just over the limit is not worth cutting.
    if len(groups) <= MOST_GROUPS + 10:
        return list(groups)

    def total_gain(group: str | None) -> float:
        gains = (_gain(row, relative) for model, row in groups[group].items() if model in models)
        return sum(filter(is_finite, gains))

    ranked = sorted(groups, key=total_gain)
    kept = {*ranked[: MOST_GROUPS // 2], *ranked[-MOST_GROUPS // 2 :]}
    return [group for group in groups if group in kept]


def cell(
    row: Row | None, relative: bool, largest: float, figure: bool = True, alpha: float = 0
) -> Markup:
    """One comparison as a table cell, shaded by its gain and marked if it is significant.

    The gain is a percentage if `relative`, and else is shaded against `largest`. Without `figure`
    the cell has no text. With `alpha`, a test that rejects only before the adjustment gets a hollow
    mark.
    """
    if row is None:
        return tag("td", BLANK, tag("span", class_="mark"), title="no common cases")
    tested = is_finite(row["p_adjusted"])
    test = f"adjusted {format_p_value(row['p_adjusted'])}" if tested else row["method"]
    means = f"{format_number(row['mean_a'])} against {format_number(row['mean_b'])}"
    hint = f"{means} on {row['n']:,} cases; {test}"
    gain, shade = _gain(row, relative), 0
    if is_finite(gain) and gain:
        # A score with no natural zero is shaded against the largest difference in its table.
        shade = bisect_left(SHADE_STEPS, abs(gain) if relative else abs(gain) / largest * 0.25)
    classes = [f"{'better' if gain and gain > 0 else 'worse'}-{shade}"] if shade else []
    mark = tag("span", class_="mark")
    if significant_sign(row):
        sign, meaning = _MARKS[significant_sign(row)]
        mark = tag("span", sign, class_="mark", role="img", aria_label=meaning)
        classes.append("significant")
    elif alpha and is_finite(row["p_value"]) and row["p_value"] <= alpha and row["diff"]:
        mark = tag(
            "span", _HOLLOW[row["diff"] < 0], class_="mark", role="img", aria_label=_UNADJUSTED_ONLY
        )
    text = format_percent(gain, signed=True) if relative else format_number(gain, signed=True)
    hint = hint if figure else f"{text}: {hint}"
    return tag("td", text if figure else "", mark, class_=" ".join(classes) or None, title=hint)
