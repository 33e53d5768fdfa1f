"""The page of a nightly job's history: its scores by month, and from run to run."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

from fcscore.analyses.formatting import format_label, format_number
from fcscore.reporting.chart_data import Row, group_by
from fcscore.reporting.markup import Content, Markup, note, tag
from fcscore.reporting.page import document
from fcscore.reporting.page_charts import card, seconds
from fcscore.reporting.svg_charts import (
    LineStyle,
    SvgChart,
    legend,
    line_styles,
    number_axis,
    time_axis,
)

_MOST_MARKED = 40  # points of a line


def render_history(
    title: str,
    models: Sequence[str],
    baseline: str | None,
    months: Sequence[Row],
    runs: Sequence[Row],
    footer: str,
) -> str:
    """The HTML of the history page.

    A row of `months` or `runs` is a point, with `part`, `score`, `model`, `time`, `n` and `mean`.
    """
    styles = line_styles(models, baseline)

    def section(name: str, guide: str, points: Sequence[Row]) -> Content:
        opening = tag("div", tag("h2", f"By {name}"), note(guide), legend(styles, models))
        cards = list(_cards(points, styles, name)) or tag("p", "There is nothing to show yet.")
        return tag("section", opening, tag("div", cards, class_="grid"), id=name)

    by_month = (
        "Lower is better. Each model is on its own cases. A month stays here when it has left "
        "the window; the first and the last may be partial."
    )
    by_run = "The mean over each run's window, at the window's end."
    main = [section("month", by_month, months), section("run", by_run, runs)]
    back = tag("nav", tag("a", "The latest scorecard", href="index.html"))
    header = tag("header", tag("h1", f"{title}: history"), back)
    return document(f"{title}: history", header, main, footer)


def _cards(points: Sequence[Row], styles: dict[str, LineStyle], step: str) -> Iterator[Markup]:
    """A chart for each part and score, with a line for each model. `step` is "month" or "run"."""
    shown = (point for point in points if point["model"] in styles)
    for (part, score), rows in group_by(shown, itemgetter("part", "score")).items():
        rows.sort(key=lambda row: seconds(row["time"]))
        x = time_axis(seconds(rows[0]["time"]), seconds(rows[-1]["time"]))
        chart = SvgChart(x, number_axis([row["mean"] for row in rows]), x_title="")
        for model, style in styles.items():
            series = [row for row in rows if row["model"] == model]
            xs = [seconds(row["time"]) for row in series]
            chart.line(xs, [row["mean"] for row in series], style)
            # Marks would hide a long line, so it has one only at its end.
            for row in series[-1:] if len(series) > _MOST_MARKED else series:
                when = f"{row['time']:%Y-%m}" if step == "month" else format_label(row["time"])
                hint = f"{model}, {when}: {format_number(row['mean'])} on {row['n']:,} cases"
                chart.point(seconds(row["time"]), row["mean"], style, hint)
        heading = ": ".join(filter(None, [part, score]))
        yield card(heading, chart.svg(f"Mean {score} by {step}"))
