"""The page of a nightly job's history: its scores by month, and from run to run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from fcscore.analyses.formatting import format_label, format_number
from fcscore.reporting import page_charts
from fcscore.reporting.markup import Content, Markup, tag
from fcscore.reporting.page import document
from fcscore.reporting.svg_charts import BASELINE_STYLE, LineStyle, SvgChart, number_axis, time_axis

_MOST_MARKED = 40  # points of a line


@dataclass(frozen=True)
class HistoryPoint:
    """A model's mean score in one part, over one month or one run's window."""

    part: str
    score: str
    model: str
    time: date
    n: int
    mean: float | None


def render_history(
    title: str,
    models: Sequence[str],
    baseline: str | None,
    months: Sequence[HistoryPoint],
    runs: Sequence[HistoryPoint],
    footer: str,
) -> str:
    """The HTML of the history page."""
    candidates = [model for model in models if model != baseline]
    styles = {
        m: LineStyle.nth(candidates.index(m)) if m in candidates else BASELINE_STYLE for m in models
    }
    legend = tag("p", [tag("span", styles[m].swatch(), m) for m in models], class_="legend")

    def section(name: str, heading: str, guide: str, points: Sequence[HistoryPoint]) -> Content:
        opening = tag("div", tag("h2", heading), tag("p", guide, class_="note"), legend)
        cards = list(_cards(points, styles, name)) or tag("p", "There is nothing to show yet.")
        return tag("section", opening, tag("div", cards, class_="grid"), id=name)

    main = [
        section(
            "month",
            "By month",
            "Lower is better. Each model is on its own cases. A month stays here when it has left "
            "the window; the first and the last may be partial.",
            months,
        ),
        section("run", "By run", "The mean over each run's window, at the window's end.", runs),
    ]
    back = tag("nav", tag("a", "The latest scorecard", href="index.html"))
    header = tag("header", tag("h1", f"{title}: history"), back)
    return document(f"{title}: history", header, main, footer)


def _cards(
    points: Sequence[HistoryPoint], styles: dict[str, LineStyle], step: str
) -> Iterator[Markup]:
    """A chart for each part and score, with a line for each model. `step` is "month" or "run"."""
    charts: dict[tuple[str, str], list[HistoryPoint]] = {}
    for point in points:
        if point.model in styles:
            charts.setdefault((point.part, point.score), []).append(point)
    for (part, score), chart_points in charts.items():
        seconds = [page_charts.seconds(point.time) for point in chart_points]
        y = number_axis([point.mean for point in chart_points])
        chart = SvgChart(time_axis(min(seconds), max(seconds)), y, "")
        for model, style in styles.items():
            series = sorted(
                (p for p in chart_points if p.model == model),
                key=lambda p: page_charts.seconds(p.time),
            )
            xs = [page_charts.seconds(point.time) for point in series]
            chart.line(xs, [point.mean for point in series], style)
            marked = list(zip(xs, series, strict=True))
            for x, point in marked[-1:] if len(marked) > _MOST_MARKED else marked:
                when = f"{point.time:%Y-%m}" if step == "month" else format_label(point.time)
                hint = f"{model}, {when}: {format_number(point.mean)} on {point.n:,} cases"
                chart.point(x, point.mean, style, hint)
        heading = ": ".join(filter(None, [part, score]))
        yield page_charts.card(heading, chart.svg(f"Mean {score} by {step}"))
