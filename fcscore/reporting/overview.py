"""The scorecard of all the parts: variables and levels down the side, leads across the top."""

from collections.abc import Iterator, Sequence

from fcscore.analyses.formatting import BLANK, format_number, is_finite
from fcscore.reporting import comparison_table
from fcscore.reporting.chart_data import Row
from fcscore.reporting.markup import Content, Markup, tag
from fcscore.reporting.page_data import PageData

MOST_WITH_FIGURES = 12  # columns; of more, a cell has only its colour and its mark


def tables(parts: Sequence[PageData]) -> Iterator[Markup]:
    """A table for each model against the baseline, or one of a lone model's means."""
    for model in dict.fromkeys(model for part in parts for model in part.candidates):
        yield _table(parts, model, "scorecard")
    if not any(part.candidates for part in parts):
        yield _table(parts, parts[0].models[0], "means")


def _rows(part: PageData, table: str, model: str, score: str) -> list[Row]:
    """A model's rows of one score in a table: for all the cases, and for each lead."""
    where = {"model_a" if table == "scorecard" else "model": model, "score": score}
    groupings = dict.fromkeys([None, part.lead])
    return [row for by in groupings for row in part.rows(table, by=by, **where)]


def _table(parts: Sequence[PageData], model: str, table: str) -> Markup:
    """One model's overview from `table`, which is "scorecard" or "means": parts by leads."""
    scores = list(dict.fromkeys(score for part in parts for score in part.scores))
    all_rows = [row for part in parts for s in scores for row in _rows(part, table, model, s)]
    placed = sorted({(row["position"], row["group"]) for row in all_rows if row["by"]})
    leads = list(dict.fromkeys(group for _, group in placed))
    dense = table == "scorecard" and len(leads) > MOST_WITH_FIGURES
    label_columns = max(len(part.labels or [part.title]) for part in parts)

    bodies = []
    for score in scores:
        heading = tag("th", score, colspan=label_columns + len(leads) + 1, class_="by")
        lines, previous = [tag("tr", heading)], None
        for number, part in enumerate(parts, 1):
            if score in part.scores:
                rows = {row["group"]: row for row in _rows(part, table, model, score)}
                if table == "scorecard":
                    cells = _cells(rows, leads, dense, 1 - part.confidence)
                else:
                    cells = _means(rows, leads)
                lines.append(tag("tr", _names(part, previous, number), cells))
                previous = part
        bodies.append(tag("tbody", lines))

    lead = next((part.lead for part in parts if part.lead), "") if leads else ""
    columns = [tag("th", tag("span", name), scope="col") for name in ["All", *leads]]
    head = tag("thead", tag("tr", tag("td", lead, colspan=label_columns), columns))
    baseline = next((part.baseline for part in parts if model in part.candidates), None)
    relative = all(is_finite(row["skill"]) for row in all_rows if is_finite(row.get("diff")))
    unit = "% better" if relative else "% better, or baseline minus model where there is no %"
    title = [f"{model} against {baseline} ", tag("small", unit)] if baseline else model
    grid = tag("table", head, bodies, class_="overview dense" if dense else "overview")
    return tag("div", tag("h3", title), tag("div", grid, class_="plain"), class_="card long")


def _names(part: PageData, previous: PageData | None, part_number: int) -> Content:
    """The header cells of a part's row, of which the last links to the part.

    A variable is named only at its first level, so names that `previous` shares are blank.
    """
    *outer, inner = part.labels or [part.title]
    if not inner and outer:  # a variable without a level
        link = tag("a", ", ".join(filter(None, outer)), href=f"#part-{part_number}")
        return tag("th", link, scope="row", colspan=len(outer) + 1)
    shown = [
        "" if previous and previous.labels[: at + 1] == part.labels[: at + 1] else name
        for at, name in enumerate(outer)
    ]
    link = tag("a", inner or BLANK, href=f"#part-{part_number}", title=part.title)
    return [tag("th", name, scope="row") for name in (*shown, link)]


def _cells(rows: dict[str | None, Row], leads: list[str], dense: bool, alpha: float) -> Content:
    """The comparisons of one part: for all the cases, and then for each lead.

    In a `dense` table, the cells of the leads show no number.
    """
    relative, largest = comparison_table.shading_scale(rows.values())
    return [
        comparison_table.cell(
            rows.get(lead), relative, largest, figure=lead is None or not dense, alpha=alpha
        )
        for lead in [None, *leads]
    ]


def _means(rows: dict[str | None, Row], leads: list[str]) -> Content:
    """A lone model's means in one part: for all the cases, and then for each lead."""
    means = (rows[lead]["mean"] if lead in rows else None for lead in [None, *leads])
    return [tag("td", format_number(mean)) for mean in means]
