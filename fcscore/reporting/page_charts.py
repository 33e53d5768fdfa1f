"""The page's charts, each in a card with its heading."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from operator import itemgetter
from typing import Any

import pyarrow.compute as pc

from fcscore.analyses.formatting import format_label, format_number, format_percent, is_finite
from fcscore.reporting.markup import Content, Markup, tag
from fcscore.reporting.page_data import PageData, Row
from fcscore.reporting.svg_charts import (
    BASELINE_STYLE,
    UNIT_AXIS,
    ChartAxis,
    LineStyle,
    SvgChart,
    labelled_axis,
    number_axis,
    time_axis,
)
from fcscore.reporting.verdict import diagnosis

MOST_MAPS, MOST_GROUPS = 6, 20  # of each kind, and in one table
_GRADES = {"clearly miscalibrated": "bad", "somewhat miscalibrated": "poor"}


def style(findings: PageData, model: str) -> LineStyle:
    """A model looks the same in every chart."""
    if model == findings.baseline:
        return BASELINE_STYLE
    return LineStyle.nth(
        [name for name in findings.models if name != findings.baseline].index(model)
    )


def legend(findings: PageData, models: Sequence[str]) -> Markup:
    """The models' lines with their names."""
    entries = [tag("span", style(findings, model).swatch(), model) for model in models]
    return tag("p", entries, class_="legend")


def card(heading: Content, *content: Content) -> Markup:
    """A box in a section's grid."""
    return tag("div", tag("h3", heading), content, class_="card")


def by_lead(findings: PageData) -> Iterator[Markup]:
    """Each score's mean by lead, with its interval."""
    lead = findings.lead
    for score in findings.scores if lead else ():
        every = findings.rows("means", by=lead, score=score)
        if not every:
            continue
        x = labelled_axis(sorted({(row["position"], row["group"]) for row in every}))
        y = number_axis([row[name] for row in every for name in ("mean", "ci_low", "ci_high")])
        chart = SvgChart(x, y, str(lead))
        # Each model stands a little aside, so that the intervals do not hide each other.
        aside = (x.high - x.low) * min(0.015, 0.08 / len(findings.models))
        for index, model in enumerate(findings.models):
            rows = findings.rows("means", by=lead, score=score, model=model)
            rows, look = sorted(rows, key=lambda row: row["position"]), style(findings, model)
            xs = [
                row["position"] + aside * (index - (len(findings.models) - 1) / 2) for row in rows
            ]
            chart.line(xs, [row["mean"] for row in rows], look)
            for at, row in zip(xs, rows, strict=True):
                chart.whisker(at, row["ci_low"], row["ci_high"], look)
                chart.point(
                    at, row["mean"], look, f"{model}, {row['group']}: {format_number(row['mean'])}"
                )
        yield card(score, chart.svg(f"Mean {score} by {lead}"))


def cumulative(findings: PageData) -> Iterator[Markup]:
    """Each model's running total of its score less the baseline's."""
    for score in findings.scores:
        if every := findings.rows("cumulative", score=score):
            y = number_axis([0.0, *(row["cumulative_diff"] for row in every)])
            chart = SvgChart(_time_axis(every), y, "")
            chart.rule(0)
            for model in findings.candidates:
                if rows := findings.rows("cumulative", score=score, model=model):
                    xs = [seconds(row["time"]) for row in rows]
                    ys = [row["cumulative_diff"] for row in rows]
                    chart.line(xs, ys, style(findings, model))
                    chart.point(
                        xs[-1], ys[-1], style(findings, model), f"{model}: {format_number(ys[-1])}"
                    )
            summed = {"rmse": "squared error", "wql": "quantile loss"}.get(score, score)
            yield card(summed, chart.svg(f"Cumulative difference in {summed} from the baseline"))


def histograms(findings: PageData) -> Iterator[Markup]:
    """Each model's PIT or rank histogram, all on one scale, with its main figures."""
    heights = {}
    for model in findings.models:
        rows = findings.rows("histogram", model=model)
        heights[model] = [row["share"] * len(rows) for row in rows]
    y = number_axis([0.0, 2.0, *(height for bars in heights.values() for height in bars)])
    for model, bars in heights.items():
        for row in findings.rows("calibration", model=model):
            parts: list[Content] = []
            if bars:
                kind = findings.rows("histogram", model=model)[0]["histogram"]
                x, x_title = UNIT_AXIS, "PIT of the observation"
                if kind == "rank":
                    ranks = labelled_axis([(i, str(i)) for i in range(1, len(bars) + 1)]).ticks
                    x, x_title = ChartAxis(0.5, len(bars) + 0.5, ranks), "rank of the observation"
                chart = SvgChart(x, y, x_title, height=180)
                chart.bars(bars, style(findings, model).colour)
                chart.rule(1)
                parts = [
                    tag("p", diagnosis(row), class_=f"grade {_GRADES.get(row['grade'], 'fine')}"),
                    chart.svg(f"Histogram of the {x_title} for {model}. {diagnosis(row)}."),
                ]
            yield card(model, parts, _figures(row))


def reliability(findings: PageData) -> Iterator[Markup]:
    """The reliability curves of the event, and the parts of its Brier score."""
    models = [model for model in findings.models if findings.rows("reliability", model=model)]
    if not models:
        return
    chart = SvgChart(UNIT_AXIS, UNIT_AXIS, "forecast probability", height=260)
    chart.guide([0, 1], [0, 1])
    for model in models:
        rows = findings.rows("reliability", model=model)
        xs = [row[end] for row in rows for end in ("prob_low", "prob_high")]
        ys = [row["observed_frequency"] for row in rows for _ in range(2)]
        chart.line(xs, ys, style(findings, model))
        chart.point(xs[-1], ys[-1], style(findings, model))
    heading = f"How often the value was {findings.event}" if findings.event else "Event frequency"
    yield card(heading, chart.svg(f"{heading}, by forecast probability"), legend(findings, models))

    names = ("brier", "miscalibration", "discrimination", "uncertainty")
    lines = [
        [model, *(format_number(row[name]) for name in names)]
        for model in models
        for row in findings.rows("calibration", model=model)
    ]
    formula = (
        "Brier score = miscalibration (MCB) \N{MINUS SIGN} discrimination (DSC) + uncertainty "
        "(UNC). Recalibrating a model would remove MCB; only more information raises DSC."
    )
    table = plain_table(["model", "Brier", "MCB", "DSC", "UNC"], lines)
    yield card("Parts of the Brier score", table, tag("p", formula, class_="note"))


def events(findings: PageData) -> Iterator[Markup]:
    """The ROC curves, the value curves, and the scores of warning at a probability of 0.5."""
    rows = [row for row in findings.rows("events") if is_finite(row["auc"])]
    if not rows:
        return
    roc = SvgChart(UNIT_AXIS, UNIT_AXIS, "share of non-events warned of", height=260)
    value = SvgChart(UNIT_AXIS, UNIT_AXIS, "cost-loss ratio", height=260)
    roc.guide([0, 1], [0, 1])
    models = [row["model"] for row in rows]
    for model, row in zip(models, rows, strict=True):
        look, curve = style(findings, model), findings.roc.filter(pc.field("model") == model)
        roc.line(curve["pofd"].to_pylist(), curve["pod"].to_pylist(), look)
        roc.point(row["pofd"], row["pod"], look, f"{model}: area {format_number(row['auc'])}")
        worth = findings.rows("value", model=model)
        ratios, values = [own["cost_loss"] for own in worth], [own["value"] for own in worth]
        value.line(ratios, [max(own, 0) for own in values], look)
        best = max(values)
        value.point(
            ratios[values.index(best)], max(best, 0), look, f"{model}: {format_number(best)}"
        )
    for heading, chart in (("ROC: share of events warned of", roc), ("Economic value", value)):
        yield card(heading, chart.svg(heading), legend(findings, models))
    lines = [
        [r["model"], *(format_number(r[n]) for n in ("auc", "pod", "far", "ets"))] for r in rows
    ]
    note = (
        "AUC is the area under the ROC curve. Warning at a probability of 0.5 catches the share "
        "POD of the events, and the share FAR of its warnings are false. ETS is the equitable "
        "threat score: 0 by chance, 1 at best."
    )
    table = plain_table(["model", "AUC", "POD", "FAR", "ETS"], lines)
    yield card("Scores of the warnings", table, tag("p", note, class_="note"))


def maps(findings: PageData, ranked: Sequence[str]) -> Iterator[Markup]:
    """The first score by place, and then its differences, for the best few models."""
    score = findings.scores[0]
    for differences in (False, True):
        found = {
            own.model: own for own in findings.maps if (own.significant is not None) == differences
        }
        if not (shown := [found[model] for model in ranked if model in found][:MOST_MAPS]):
            continue
        from fcscore.reporting.map_plot import render_map_images

        scale = f"difference in {score}" if differences else f"mean {score}"
        for own, picture in zip(shown, render_map_images(shown, scale), strict=True):
            heading = own.model + f" \N{MINUS SIGN} {findings.baseline}" * differences
            source = f"data:image/png;base64,{b64encode(picture).decode()}"
            note = "Blue is better than the baseline; a black dot is significant."
            yield card(
                heading,
                tag("img", src=source, alt=f"Map of the {scale} for {heading}"),
                tag("p", note, class_="note") if differences else None,
            )


def by_group(findings: PageData) -> Iterator[Markup]:
    """A lone model's means in each group; of very many groups, the best and the worst."""
    scores = findings.scores
    for by in dict.fromkeys(row["by"] for row in findings.rows("means")):
        if by in (None, findings.lead):
            continue
        rows = shown = findings.rows("means", by=by, score=scores[0])
        heading, half = f"By {by}", MOST_GROUPS // 2
        if len(rows) > MOST_GROUPS:
            known = sorted((row for row in rows if row["mean"] is not None), key=itemgetter("mean"))
            shown = known[:half] + known[half:][-half:]
            heading += f": the best and worst {len(shown)} of {len(rows):,}"
        lines = [
            [
                row["group"],
                f"{row['n']:,}",
                *(
                    format_number(r["mean"])
                    for r in findings.rows("means", by=by, group=row["group"])
                ),
            ]
            for row in shown
        ]
        yield card(heading, plain_table([by, "cases", *scores], lines))


def arrivals(findings: PageData) -> Iterator[Markup]:
    """The cases scored at each time. A model with none at a time that others have drops to 0."""
    every = findings.rows("case_counts")
    if not every:
        return
    times = sorted({row["time"] for row in every})
    xs = [seconds(time) for time in times]
    y = number_axis([0, 4, *(row["n"] for row in every)])
    chart = SvgChart(_time_axis(every), y, "", height=180)
    for model in findings.models:
        counts = {row["time"]: row["n"] for row in findings.rows("case_counts", model=model)}
        chart.line(xs, [counts.get(time, 0) for time in times], style(findings, model))
    heading = "Cases scored at each time"
    yield card(heading, chart.svg(heading), legend(findings, findings.models))


def plain_table(header: Sequence[str], lines: Sequence[Sequence[Any]]) -> Markup:
    """A table whose first column names the rows."""
    head = tag("tr", [tag("th", name, scope="col") for name in header])
    body = [
        tag("tr", tag("th", first, scope="row"), [tag("td", cell) for cell in cells])
        for first, *cells in lines
    ]
    return tag("div", tag("table", tag("thead", head), tag("tbody", body)), class_="plain")


def _figures(row: Row) -> Markup:
    pairs = [
        (name, format_number(row[column], signed=column == "bias"))
        for name, column in (("Bias", "bias"), ("Spread/error", "spread_ratio"))
        if is_finite(row.get(column))
    ]
    for column, value in row.items():
        if column.startswith("pit_coverage_") and is_finite(value):
            pairs.append((f"In mid {column.rpartition('_')[2]}%", format_percent(value)))
    return tag("dl", [tag("div", tag("dt", name), tag("dd", text)) for name, text in pairs])


def seconds(time: date | float) -> float:
    if isinstance(time, datetime):
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    if isinstance(time, date):
        return datetime(time.year, time.month, time.day, tzinfo=UTC).timestamp()
    return time


def _time_axis(rows: list[Row]) -> ChartAxis:
    times = sorted({row["time"] for row in rows})
    if isinstance(times[0], date):
        return time_axis(seconds(times[0]), seconds(times[-1]))
    return labelled_axis([(time, format_label(time)) for time in times])
