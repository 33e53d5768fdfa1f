"""The HTML page: one file, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files

from fcscore.analyses.formatting import BLANK, format_label, format_number, format_percent
from fcscore.reporting import comparison_table, overview, page_charts, verdict
from fcscore.reporting.markup import Content, Markup, note, tag
from fcscore.reporting.page_charts import card
from fcscore.reporting.page_data import PageData
from fcscore.reporting.svg_charts import legend

# The empty icon keeps browsers from asking a server for one.
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)


_SCORECARD_GUIDE = "Positive and blue is better than the baseline, on the cases that both have."
_MOST_LISTED = 12  # at the top of a page


@dataclass(frozen=True)
class PageNotices:
    """What a nightly job has to say above its figures."""

    failures: Sequence[str]  # of gates
    bad_files: Sequence[str]  # the reason for each, which starts with its path
    history: str  # the address of that page


def render_page(data: PageData, notices: PageNotices | None = None) -> str:
    """The whole page."""
    opening = _opening(data, _notices(notices) if notices else None, id="verdict")
    header = tag("header", tag("h1", data.title), opening)
    return document(data.title, header, _sections(data), data.footer)


def render_parts(
    title: str,
    parts: Sequence[PageData],
    warnings: Sequence[str],
    notices: PageNotices | None = None,
) -> str:
    """One page for things that must not be pooled: a scorecard of them all, and then each."""
    articles = [
        tag(
            "article",
            tag("h2", part.title),
            _opening(part, _alarm(part.failures), class_="verdict"),
            _sections(part, f"-{n}"),
            id=f"part-{n}",
        )
        for n, part in enumerate(parts, 1)
    ]
    compared = any(part.candidates for part in parts)
    guide = f"{_SCORECARD_GUIDE} {parts[0].method}" if compared else "Lower is better."
    key = comparison_table.colour_key(hollow=True) if compared else None
    top = _section(
        suffix="",
        name="overview",
        heading="Scorecard",
        guide=guide,
        cards=overview.tables(parts),
        key=key,
    )
    items = [tag("li", " ".join(text.split())) for text in warnings]
    opening: list[Content] = []
    if notices:
        period = tag("p", parts[0].period.partition(";")[0], class_="period")
        overall = tag("p", verdict.overall_verdict(parts), id="verdict")
        opening = [period, _notices(notices), overall]
    header = tag("header", tag("h1", title), opening)
    warned = tag("section", card("Warnings", tag("ul", items))) if items else None
    return document(title, header, [top, warned, articles], parts[0].footer)


def document(title: str, header: Markup, main: Content, footer: str) -> str:
    """A whole HTML document, with the stylesheet inside it."""
    stylesheet = Markup(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", stylesheet))
    body = tag("body", header, tag("main", main), tag("footer", footer))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _opening(data: PageData, notices: Content, **verdict_attributes: str) -> Content:
    """The top of a page or a part: its period, notices and verdict, and a card for each model."""
    return [
        tag("p", data.period, class_="period"),
        notices,
        tag("p", verdict.headline(data), **verdict_attributes),
        tag("div", [_model_card(data, model) for model in _ranked(data)], class_="grid"),
    ]


def _sections(data: PageData, suffix: str = "") -> list[Content]:
    """The sections below the opening. `suffix` keeps their ids apart from those of other parts."""
    section = partial(_section, suffix)
    map_guide = "Lower is better. Each model is on its own cases, and all share one scale."
    if len({score_map.model for score_map in data.maps}) > page_charts.MOST_MAPS:
        map_guide += f" These are the best {page_charts.MOST_MAPS} models."
    return [
        section(
            "scorecard",
            f"Scorecard against {data.baseline}",
            f"{_SCORECARD_GUIDE} {data.method}",
            comparison_table.tables(data) if data.rows("scorecard") else (),
            comparison_table.colour_key(),
        ),
        section(
            "lead",
            f"Scores by {data.lead}",
            f"Lower is better. Bars are {data.confidence * 100:g}% intervals for each model's "
            "mean. Models share the same easy and hard times, so bars can overlap where the "
            "scorecard finds a clear difference.",
            page_charts.by_lead(data),
            legend(data.styles, data.models),
        ),
        section("groups", "Scores by group", "Lower is better.", page_charts.by_group(data)),
        section("maps", "Where", map_guide, page_charts.maps(data, _ranked(data))),
        section(
            "cumulative",
            "Cumulative difference over time",
            "The running total of each model's score minus the baseline's. A falling line is a "
            "model that keeps winning; a step is one event.",
            page_charts.cumulative(data),
            legend(data.styles, data.candidates),
        ),
        section(
            "calibration",
            "Calibration",
            "Where the observations fell within each forecast. A calibrated model is flat at 1. "
            "A U shape is too narrow, a hump too wide, and a slope a bias.",
            page_charts.histograms(data),
        ),
        section(
            "reliability",
            "Reliability",
            "A reliable model follows the diagonal. Below it, the event was forecast too often.",
            page_charts.reliability(data),
        ),
        section(
            "events",
            f"ROC and value: {data.event}" if data.event else "ROC and value",
            "A ROC curve nearer the top left tells events from non-events better. Value is the "
            "share of a perfect forecast's saving, for a user who acts when the probability "
            "reaches their ratio of cost to loss; it is drawn as 0 where it is less.",
            page_charts.events(data),
        ),
        section(
            "coverage",
            "Data coverage",
            "What the figures above rest on.",
            [_coverage(data), *page_charts.cases_by_time(data), *_checks(data)],
        ),
    ]


def _section(
    suffix: str, name: str, heading: str, guide: str, cards: Iterable[Markup], key: Content = None
) -> Content:
    """A heading, a guide to reading, a legend and some cards; or nothing, without cards."""
    content = list(cards)
    if not content:
        return None
    opening = tag("div", tag("h2", heading), note(guide), key, class_="opening")
    return tag("section", opening, tag("div", content, class_="grid"), id=name + suffix)


def _notices(notices: PageNotices) -> Content:
    """The link to the history, the failed gates and the files that were set aside."""
    link = tag("nav", tag("a", "History by month and by run", href=notices.history))
    bad = notices.bad_files
    heading = f"{len(bad):,} file{' was' if len(bad) == 1 else 's were'} set aside"
    bad_files = _box(heading, bad, class_="alarm mild", id="bad-files")
    return [link, _alarm(notices.failures), bad_files]


def _alarm(failures: Sequence[str]) -> Content:
    """The box of failed gates, if there are any."""
    heading = "A gate failed" if len(failures) == 1 else f"{len(failures)} gates failed"
    return _box(heading, failures, class_="alarm", role="alert")


def _box(heading: str, texts: Sequence[str], **attributes: str) -> Content:
    """A box with a list, of which all but the first items are folded away."""
    if not texts:
        return None
    items = [tag("li", text) for text in texts]
    first, rest = items[:_MOST_LISTED], items[_MOST_LISTED:]
    more = tag("details", tag("summary", f"{len(rest):,} more"), tag("ul", rest)) if rest else None
    return tag("div", tag("strong", heading), tag("ul", first), more, **attributes)


def _ranked(data: PageData) -> list[str]:
    """The models, best first by their difference from the baseline on common cases."""
    rows = data.rows("scorecard", by=None, score=data.scores[0])
    diffs = {row["model_a"]: row["diff"] for row in rows if row["diff"] is not None}
    diffs[data.baseline] = 0.0
    return sorted(data.models, key=lambda model: diffs.get(model, float("inf")))


def _model_card(data: PageData, model: str) -> Markup:
    """A model's mean of the first score, and remarks on how it compares."""
    score = data.scores[0]
    role = tag("small", "baseline") if model == data.baseline else None
    means = []
    for row in data.rows("means", by=None, score=score, model=model):
        mean = tag("b", format_number(row["mean"]))
        means.append(tag("p", mean, f" mean {score}, {row['n']:,} cases", class_="mean"))
    return card(
        [data.styles[model].swatch(), model, " ", role],
        means or tag("p", "No cases in this period.", class_="mean"),
        tag("ul", [tag("li", sentence) for sentence in verdict.remarks(data, model)]),
    )


def _coverage(data: PageData) -> Markup:
    """The card of how many cases each model had scored, left out and delivered."""
    lines = []
    for row in data.rows("coverage"):
        newest = BLANK if row["last_time"] is None else format_label(row["last_time"])
        deliveries = data.rows("completeness", model=row["model"])
        delivered = [format_percent(delivery["complete"]) for delivery in deliveries]
        lines.append([row["model"], f"{row['n']:,}", f"{row['left_out']:,}", newest, *delivered])
    header = ["model", "scored", "left out", "newest"]
    if data.rows("completeness"):
        header.append("delivered")
    return card("Cases", page_charts.plain_table(header, lines))


def _checks(data: PageData) -> list[Markup]:
    """The card of gates and warnings, if there are any."""
    items = []
    for gate in dict.fromkeys(row["gate"] for row in data.rows("gates")):
        failed = data.rows("gates", gate=gate, passed=False)
        items += [tag("li", tag("b", "Failed: "), row["detail"]) for row in failed]
        if not failed:
            items.append(tag("li", tag("b", "Passed: "), gate))
    items += [tag("li", tag("b", "Warning: "), " ".join(text.split())) for text in data.warnings]
    heading = "Gates and warnings" if data.rows("gates") else "Warnings"
    return [card(heading, tag("ul", items))] if items else []
