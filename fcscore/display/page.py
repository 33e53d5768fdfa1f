"""The HTML page: one file, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from functools import partial
from importlib.resources import files

from fcscore.display import figures, scorecard, verdict
from fcscore.display.findings import Findings
from fcscore.display.markup import Content, Markup, tag
from fcscore.display.wording import BLANK, label, number

# The empty icon keeps browsers from asking a server for one.
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)


def render_page(findings: Findings) -> str:
    """The whole page."""
    header = tag("header", tag("h1", findings.title), _opening(findings, id="verdict"))
    return _page(findings.title, header, _sections(findings), findings.footer)


def render_parts(title: str, parts: Sequence[Findings], warnings: Sequence[str]) -> str:
    """One page for things that must not be pooled, each under its own title."""
    links = [tag("a", part.title, href=f"#part-{n}") for n, part in enumerate(parts, 1)]
    articles = [
        tag(
            "article",
            tag("h2", part.title),
            _opening(part, class_="verdict"),
            _sections(part, f"-{n}"),
            id=f"part-{n}",
        )
        for n, part in enumerate(parts, 1)
    ]
    told = [tag("p", " ".join(text.split()), class_="note") for text in warnings]
    header = tag("header", tag("h1", title), tag("nav", links), told)
    return _page(title, header, articles, parts[0].footer)


def _page(title: str, header: Markup, main: Content, footer: str) -> str:
    stylesheet = Markup(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", stylesheet))
    body = tag("body", header, tag("main", main), tag("footer", footer))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _opening(findings: Findings, **of_verdict: str) -> Content:
    return [
        tag("p", findings.period, class_="period"),
        _alarm(findings),
        tag("p", verdict.headline(findings), **of_verdict),
        tag("div", [_model_card(findings, model) for model in _ranked(findings)], class_="grid"),
    ]


def _sections(findings: Findings, suffix: str = "") -> list[Content]:
    section = partial(_section, suffix)
    mapped = len({own.model for own in findings.maps})
    return [
        section(
            "scorecard",
            f"Scorecard against {findings.baseline}",
            f"Positive and blue is better than the baseline, on the cases that both have. "
            f"{findings.method}",
            scorecard.tables(findings) if findings.rows("scorecard") else (),
            scorecard.key(),
        ),
        section(
            "lead",
            f"Scores by {findings.lead}",
            f"Lower is better. Bars are {findings.confidence * 100:g}% intervals for each model's "
            "mean. Models share the same easy and hard times, so bars can overlap where the "
            "scorecard finds a clear difference.",
            figures.by_lead(findings),
            figures.legend(findings, findings.models),
        ),
        section("groups", "Scores by group", "Lower is better.", figures.by_group(findings)),
        section(
            "maps",
            "Where",
            "Lower is better. Each model is on its own cases, and all share one scale."
            + f" These are the best {figures.MOST_MAPS} models." * (mapped > figures.MOST_MAPS),
            figures.maps(findings, _ranked(findings)),
        ),
        section(
            "cumulative",
            "Cumulative difference over time",
            "The running total of each model's score minus the baseline's. A falling line is a "
            "model that keeps winning; a step is one event.",
            figures.cumulative(findings),
            figures.legend(findings, findings.rivals),
        ),
        section(
            "calibration",
            "Calibration",
            "Where the observations fell within each forecast. A calibrated model is flat at 1. "
            "A U shape is too narrow, a hump too wide, and a slope a bias.",
            figures.histograms(findings),
        ),
        section(
            "reliability",
            "Reliability",
            "A reliable model follows the diagonal. Below it, the event was forecast too often.",
            figures.reliability(findings),
        ),
        section(
            "events",
            f"ROC and value: {findings.event}" if findings.event else "ROC and value",
            "A ROC curve nearer the top left tells events from non-events better. Value is the "
            "share of a perfect forecast's saving, for a user who acts when the probability "
            "reaches their ratio of cost to loss; it is drawn as 0 where it is less.",
            figures.events(findings),
        ),
        section(
            "coverage",
            "Data coverage",
            "What the figures above rest on.",
            [_coverage(findings), *figures.arrivals(findings), *_checks(findings)],
        ),
    ]


def _section(
    suffix: str, name: str, heading: str, guide: str, cards: Iterable[Markup], key: Content = None
) -> Content:
    content = list(cards)
    if not content:
        return None
    opening = tag("div", tag("h2", heading), tag("p", guide, class_="note"), key, class_="opening")
    return tag("section", opening, tag("div", content, class_="grid"), id=name + suffix)


def _alarm(findings: Findings) -> Content:
    failed = findings.rows("gates", passed=False)
    if not failed:
        return None
    heading = "A gate failed" if len(failed) == 1 else f"{len(failed)} gates failed"
    items = [tag("li", row["detail"]) for row in failed]
    return tag("div", tag("strong", heading), tag("ul", items), class_="alarm", role="alert")


def _ranked(findings: Findings) -> list[str]:
    """The models, best first by their difference from the baseline on common cases."""
    rows = findings.rows("scorecard", by=None, score=findings.scores[0])
    diffs = {row["model_a"]: row["diff"] for row in rows if row["diff"] is not None}
    diffs[findings.baseline] = 0.0
    return sorted(findings.models, key=lambda model: diffs.get(model, float("inf")))


def _model_card(findings: Findings, model: str) -> Markup:
    score = findings.scores[0]
    role = tag("small", "baseline") if model == findings.baseline else None
    means = [
        tag("p", tag("b", number(row["mean"])), f" mean {score}, {row['n']:,} cases", class_="mean")
        for row in findings.rows("means", by=None, score=score, model=model)
    ]
    return figures.card(
        [figures.style(findings, model).swatch(), model, " ", role],
        means or tag("p", "No cases in this period.", class_="mean"),
        tag("ul", [tag("li", sentence) for sentence in verdict.remarks(findings, model)]),
    )


def _coverage(findings: Findings) -> Markup:
    lines = [
        [
            row["model"],
            f"{row['n']:,}",
            f"{row['left_out']:,}",
            BLANK if row["last_time"] is None else label(row["last_time"]),
        ]
        for row in findings.rows("coverage")
    ]
    return figures.card(
        "Cases", figures.plain_table(["model", "scored", "left out", "newest"], lines)
    )


def _checks(findings: Findings) -> list[Markup]:
    items = []
    for gate in dict.fromkeys(row["gate"] for row in findings.rows("gates")):
        failed = findings.rows("gates", gate=gate, passed=False)
        items += [tag("li", tag("b", "Failed: "), row["detail"]) for row in failed]
        if not failed:
            items.append(tag("li", tag("b", "Passed: "), gate))
    items += [
        tag("li", tag("b", "Warning: "), " ".join(text.split())) for text in findings.warnings
    ]
    heading = "Gates and warnings" if findings.rows("gates") else "Warnings"
    return [figures.card(heading, tag("ul", items))] if items else []
