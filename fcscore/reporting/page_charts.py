"""The page's charts, each in a card with its heading."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from operator import itemgetter
from typing import Any

import pyarrow.compute as pc

from fcscore.analyses.formatting import format_label, format_number, format_percent, is_finite
from fcscore.reporting import chart_data
from fcscore.reporting.chart_data import HISTOGRAM_TITLES, Row
from fcscore.reporting.markup import Content, Markup, note, tag
from fcscore.reporting.page_data import PageData
from fcscore.reporting.svg_charts import (
    UNIT_AXIS,
    ChartAxis,
    SvgChart,
    labelled_axis,
    legend,
    number_axis,
    time_axis,
)
from fcscore.reporting.verdict import diagnosis

MOST_MAPS, MOST_GROUPS = 6, 20  # of each kind, and in one table
_GRADES = {"clearly miscalibrated": "bad", "somewhat miscalibrated": "poor"}


def card(heading: Content, *content: Content) -> Markup:
    """A box in a section's grid."""
    return tag("div", tag("h3", heading), content, class_="card")


def by_lead(data: PageData) -> Iterator[Markup]:
    """Each score's mean by lead, with its interval."""
    lead = data.lead
    for score in data.scores if lead else ():
        all_rows = data.rows("means", by=lead, score=score)
        if not all_rows:
            continue
        x = labelled_axis(sorted({(row["position"], row["group"]) for row in all_rows}))
        y = number_axis([row[name] for row in all_rows for name in ("mean", "ci_low", "ci_high")])
        chart = SvgChart(x, y, str(lead))
        step = (x.high - x.low) * min(0.015, 0.08 / len(data.models))
        for index, model in enumerate(data.models):
            rows = data.rows("means", by=lead, score=score, model=model)
            rows, line_style = sorted(rows, key=lambda row: row["position"]), data.styles[model]
            offset = chart_data.dodge(index, len(data.models), step)
            xs = [row["position"] + offset for row in rows]
            chart.line(xs, [row["mean"] for row in rows], line_style)
            for at, row in zip(xs, rows, strict=True):
                chart.whisker(at, row["ci_low"], row["ci_high"], line_style)
                hint = f"{model}, {row['group']}: {format_number(row['mean'])}"
                chart.point(at, row["mean"], line_style, hint)
        yield card(score, chart.svg(f"Mean {score} by {lead}"))


def cumulative(data: PageData) -> Iterator[Markup]:
    """Each model's running total of its score less the baseline's."""
    for score in data.scores:
        if all_rows := data.rows("cumulative", score=score):
            y = number_axis([0.0, *(row["cumulative_diff"] for row in all_rows)])
            chart = SvgChart(_time_axis(all_rows), y, x_title="")
            chart.rule(0)
            for model in data.candidates:
                if rows := data.rows("cumulative", score=score, model=model):
                    xs = [seconds(row["time"]) for row in rows]
                    ys = [row["cumulative_diff"] for row in rows]
                    chart.line(xs, ys, data.styles[model])
                    hint = f"{model}: {format_number(ys[-1])}"
                    chart.point(xs[-1], ys[-1], data.styles[model], hint)
            # These two scores are not plain means, so what is summed is their term.
            summed = {"rmse": "squared error", "wql": "quantile loss"}.get(score, score)
            yield card(summed, chart.svg(f"Cumulative difference in {summed} from the baseline"))


def histograms(data: PageData) -> Iterator[Markup]:
    """Each model's PIT or rank histogram, all on one scale, with its main figures."""
    bins = {model: data.rows("histogram", model=model) for model in data.models}
    heights = {model: chart_data.histogram_heights(rows) for model, rows in bins.items()}
    # From 0 to at least 2, so that a flat histogram looks flat.
    y = number_axis([0.0, 2.0, *(height for bars in heights.values() for height in bars)])
    for model, bars in heights.items():
        for row in data.rows("calibration", model=model):
            parts: list[Content] = []
            if bars:
                kind = bins[model][0]["histogram"]
                x, x_title = UNIT_AXIS, HISTOGRAM_TITLES[kind]
                if kind == "rank":
                    ranks = labelled_axis([(i, str(i)) for i in range(1, len(bars) + 1)]).ticks
                    x = ChartAxis(0.5, len(bars) + 0.5, ranks)
                chart = SvgChart(x, y, x_title, height=180)
                chart.bars(bars, data.styles[model].colour)
                chart.rule(1)
                parts = [
                    tag("p", diagnosis(row), class_=f"grade {_GRADES.get(row['grade'], 'fine')}"),
                    chart.svg(f"Histogram of the {x_title} for {model}. {diagnosis(row)}."),
                ]
            yield card(model, parts, _figures(row))


def reliability(data: PageData) -> Iterator[Markup]:
    """The reliability curves of the event, and the parts of its Brier score."""
    models = [model for model in data.models if data.rows("reliability", model=model)]
    if not models:
        return
    chart = SvgChart(UNIT_AXIS, UNIT_AXIS, "forecast probability", height=260)
    chart.guide([0, 1], [0, 1])
    for model in models:
        xs, ys = chart_data.reliability_curve(data.rows("reliability", model=model))
        chart.line(xs, ys, data.styles[model])
        chart.point(xs[-1], ys[-1], data.styles[model])
    heading = f"How often the value was {data.event}" if data.event else "Event frequency"
    yield card(
        heading, chart.svg(f"{heading}, by forecast probability"), legend(data.styles, models)
    )

    names = ("brier", "miscalibration", "discrimination", "uncertainty")
    lines = [
        [model, *(format_number(row[name]) for name in names)]
        for model in models
        for row in data.rows("calibration", model=model)
    ]
    formula = (
        "Brier score = miscalibration (MCB) \N{MINUS SIGN} discrimination (DSC) + uncertainty "
        "(UNC). Recalibrating a model would remove MCB; only more information raises DSC."
    )
    table = plain_table(["model", "Brier", "MCB", "DSC", "UNC"], lines)
    yield card("Parts of the Brier score", table, note(formula))


def events(data: PageData) -> Iterator[Markup]:
    """The ROC curves, the value curves, and the scores of warning at a probability of 0.5."""
    rows = [row for row in data.rows("events") if is_finite(row["auc"])]
    if not rows:
        return
    roc = SvgChart(UNIT_AXIS, UNIT_AXIS, "share of non-events warned of", height=260)
    value = SvgChart(UNIT_AXIS, UNIT_AXIS, "cost-loss ratio", height=260)
    roc.guide([0, 1], [0, 1])
    models = [row["model"] for row in rows]
    for model, row in zip(models, rows, strict=True):
        line_style, curve = (
            data.styles[model],
            data.tables["roc"].filter(pc.field("model") == model),
        )
        roc.line(curve["pofd"].to_pylist(), curve["pod"].to_pylist(), line_style)
        roc.point(row["pofd"], row["pod"], line_style, f"{model}: area {format_number(row['auc'])}")
        values_by_ratio = data.rows("value", model=model)
        ratios = [point["cost_loss"] for point in values_by_ratio]
        values = [point["value"] for point in values_by_ratio]
        value.line(ratios, [max(share, 0) for share in values], line_style)
        best = max(values)
        hint = f"{model}: {format_number(best)}"
        value.point(ratios[values.index(best)], max(best, 0), line_style, hint)
    for heading, chart in (("ROC: share of events warned of", roc), ("Economic value", value)):
        yield card(heading, chart.svg(heading), legend(data.styles, models))
    names = ("auc", "pod", "far", "ets")
    lines = [[row["model"], *(format_number(row[name]) for name in names)] for row in rows]
    guide = (
        "AUC is the area under the ROC curve. Warning at a probability of 0.5 catches the share "
        "POD of the events, and the share FAR of its warnings are false. ETS is the equitable "
        "threat score: 0 by chance, 1 at best."
    )
    table = plain_table(["model", "AUC", "POD", "FAR", "ETS"], lines)
    yield card("Scores of the warnings", table, note(guide))


def maps(data: PageData, ranked: Sequence[str]) -> Iterator[Markup]:
    """The first score by place, and then its differences, for the best few models."""
    score = data.scores[0]
    for differences in (False, True):
        by_model = {m.model: m for m in data.maps if (m.significant is not None) == differences}
        if not (shown := [by_model[model] for model in ranked if model in by_model][:MOST_MAPS]):
            continue
        from fcscore.reporting.map_plot import render_map_images

        scale = f"difference in {score}" if differences else f"mean {score}"
        for score_map, picture in zip(shown, render_map_images(shown, scale), strict=True):
            heading = score_map.model
            if differences:
                heading += f" \N{MINUS SIGN} {data.baseline}"
            source = f"data:image/png;base64,{b64encode(picture).decode()}"
            image = tag("img", src=source, alt=f"Map of the {scale} for {heading}")
            guide = note("Blue is better than the baseline; a black dot is significant.")
            yield card(heading, image, guide if differences else None)


def by_group(data: PageData) -> Iterator[Markup]:
    """A lone model's means in each group; of very many groups, the best and the worst."""
    scores = data.scores
    for by in dict.fromkeys(row["by"] for row in data.rows("means")):
        if by in (None, data.lead):
            continue
        rows = shown = data.rows("means", by=by, score=scores[0])
        heading, half = f"By {by}", MOST_GROUPS // 2
        if len(rows) > MOST_GROUPS:
            known = sorted((row for row in rows if row["mean"] is not None), key=itemgetter("mean"))
            shown = known[:half] + known[half:][-half:]
            heading += f": the best and worst {len(shown)} of {len(rows):,}"
        lines = []
        for row in shown:
            means = [of_score["mean"] for of_score in data.rows("means", by=by, group=row["group"])]
            lines.append([row["group"], f"{row['n']:,}", *map(format_number, means)])
        yield card(heading, plain_table([by, "cases", *scores], lines))


def cases_by_time(data: PageData) -> Iterator[Markup]:
    """The cases scored at each time. A model with none at a time that others have drops to 0."""
    all_rows = data.rows("case_counts")
    if not all_rows:
        return
    times = sorted({row["time"] for row in all_rows})
    xs = [seconds(time) for time in times]
    # An axis that reaches 4 has whole numbers as its ticks.
    y = number_axis([0, 4, *(row["n"] for row in all_rows)])
    chart = SvgChart(_time_axis(all_rows), y, x_title="", height=180)
    for model in data.models:
        counts = {row["time"]: row["n"] for row in data.rows("case_counts", model=model)}
        chart.line(xs, [counts.get(time, 0) for time in times], data.styles[model])
    heading = "Cases scored at each time"
    yield card(heading, chart.svg(heading), legend(data.styles, data.models))


def plain_table(header: Sequence[str], lines: Sequence[Sequence[Any]]) -> Markup:
    """A table whose first column names the rows."""
    head = tag("tr", [tag("th", name, scope="col") for name in header])
    body = [
        tag("tr", tag("th", first, scope="row"), [tag("td", cell) for cell in cells])
        for first, *cells in lines
    ]
    return tag("div", tag("table", tag("thead", head), tag("tbody", body)), class_="plain")


def _figures(row: Row) -> Markup:
    """The bias, the spread ratio and the coverages of a row of the calibration summary."""
    pairs = [
        (name, format_number(row[column], signed=column == "bias"))
        for name, column in (("Bias", "bias"), ("Spread/error", "spread_ratio"))
        if is_finite(row.get(column))
    ]
    for nominal, observed in chart_data.interval_coverages(row).items():
        pairs.append((f"In mid {nominal}%", format_percent(observed)))
    return tag("dl", [tag("div", tag("dt", name), tag("dd", text)) for name, text in pairs])


def seconds(time: date | float) -> float:
    """A time's position on an axis: seconds since 1970, or the number itself."""
    if isinstance(time, datetime):
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    if isinstance(time, date):
        return datetime(time.year, time.month, time.day, tzinfo=UTC).timestamp()
    return time


def _time_axis(rows: list[Row]) -> ChartAxis:
    """An axis over the rows' times, which may be dates or plain numbers."""
    times = sorted({row["time"] for row in rows})
    if isinstance(times[0], date):
        return time_axis(seconds(times[0]), seconds(times[-1]))
    return labelled_axis([(time, format_label(time)) for time in times])
