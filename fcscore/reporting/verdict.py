"""The top of the page in words: which model is better, where, and why."""

from collections.abc import Sequence

from fcscore.analyses.comparison import significant_sign
from fcscore.analyses.formatting import format_number, format_p_value, format_percent, is_finite
from fcscore.diagnostics import listed
from fcscore.reporting.chart_data import Row
from fcscore.reporting.page_data import PageData

_MOST_NAMED = 3


def headline(data: PageData) -> str:
    """The verdict on the first score, in one sentence."""
    score, baseline = data.scores[0], data.baseline
    if not any(row["n"] for row in data.rows("coverage")):
        return "No case could be scored in this period."
    if not data.candidates:
        row = data.rows("means", by=None, score=score)[0]
        mean = format_number(row["mean"])
        return f"{row['model']} has a mean {score} of {mean} on {row['n']:,} cases."

    tested = [row for row in data.rows("scorecard", by=None, score=score) if _tested(row)]
    tested.sort(key=lambda row: row["diff"])
    clauses: list[str] = []
    for sign, words in _standings(data).items():
        rows = [row for row in tested if significant_sign(row) == sign]
        against = "it" if clauses else f"the baseline {baseline}"
        if len(rows) == 1:
            size = f" by {_size(rows[0])}" if sign else ""
            clauses.append(f"{rows[0]['model_a']} is {words} {against}{size}")
        elif len(rows) > 3:
            best = f", led by {rows[0]['model_a']} ({_size(rows[0])})" if sign > 0 else ""
            clauses.append(f"{len(rows)} models are {words} {against}{best}")
        elif rows:
            names = [row["model_a"] + (f" (by {_size(row)})" if sign else "") for row in rows]
            clauses.append(f"{_join_with_and(names)} are {words} {against}")
    judged = {row["model_a"] for row in tested}
    if untested := [model for model in data.candidates if model not in judged]:
        against = "it" if clauses else f"the baseline {baseline}"
        clauses.append(f"{_join_with_and(untested)} could not be tested against {against}")
    return f"On {score}, {'; '.join(clauses)}."


def overall_verdict(parts: Sequence[PageData]) -> str:
    """The verdicts of several parts, counted and never averaged."""
    first = parts[0]
    if len(parts) == 1:
        return headline(first)
    if not first.candidates:
        return f"{first.models[0]} is scored in {len(parts)} parts."
    clauses = []
    for model in first.candidates[:_MOST_NAMED]:
        parts_by_sign: dict[int | None, list[str]] = {1: [], -1: [], None: [], 0: []}
        for part in parts:
            rows = part.rows("scorecard", by=None, score=first.scores[0], model_a=model)
            name = " ".join(filter(None, part.labels)) or part.title
            parts_by_sign[significant_sign(rows[0]) if rows and _tested(rows[0]) else None].append(
                name
            )
        phrases: list[str] = []
        for sign, word in ((1, "better"), (-1, "worse"), (None, "untested")):
            if names := parts_by_sign[sign]:
                count = f"{len(names)}" if phrases else f"{len(names)} of {len(parts)} parts"
                count = f"all {len(parts)} parts" if len(names) == len(parts) else count
                named = len(names) <= 2 and len(names) < len(parts)
                which = f" ({', '.join(names)})" if named else ""
                phrases.append(f"{word} in {count}{which}")
        # Without its last word, as in "not clearly different".
        undecided = _standings(first)[0].rpartition(" ")[0]
        clauses.append(f"{model} is {_join_with_and(phrases) or f'{undecided} in any part'}")
    more = len(first.candidates) - _MOST_NAMED
    whole = f"On {first.scores[0]}, against the baseline {first.baseline}, {'; '.join(clauses)}."
    return f"{whole} The scorecard has {more} more." if more > 0 else whole


def remarks(data: PageData, model: str) -> list[str]:
    """A few short sentences on one model: how surely it differs, where, and its calibration."""
    score = data.scores[0]
    sentences = _baseline_standing(data, score) if model == data.baseline else []
    for row in data.rows("scorecard", by=None, score=score, model_a=model):
        if _tested(row):
            words = _standings(data)[significant_sign(row)].capitalize()
            p_value = format_p_value(row["p_adjusted"])
            sentences.append(f"{words} the baseline (adjusted {p_value}).")
            if row.get("power"):
                sentences.append(row["power"])
    for by in data.groupings:
        if rows := data.rows("scorecard", by=by, score=score, model_a=model):
            sentences.append(f"By {by}: {_where(rows)}.")
    graded = [row for row in data.rows("calibration", model=model) if row["grade"]]
    return sentences + [f"{diagnosis(row)}." for row in graded]


def diagnosis(row: Row) -> str:
    """A row's grade of calibration with its fault, such as "Clearly miscalibrated: too narrow"."""
    return ": ".join(filter(None, [row["grade"], row["fault"]])).capitalize()


def _standings(data: PageData) -> dict[int, str]:
    """The words for each `significant_sign`.

    A one-sided test that does not reject says nothing of the other side.
    """
    sides = {"two-sided": "different from", "less": "better than", "greater": "worse than"}
    return {1: "better than", -1: "worse than", 0: f"not clearly {sides[data.alternative]}"}


def _baseline_standing(data: PageData, score: str) -> list[str]:
    """Sentences that name the models which the baseline is worse or better than."""
    rows = data.rows("scorecard", by=None, score=score)
    return [
        f"{word} than {_join_with_and(names) if len(names) < 4 else f'{len(names)} models'}."
        # A sign of 1 says that the other model is better, so the baseline is worse.
        for sign, word in ((1, "Worse"), (-1, "Better"))
        if (names := [row["model_a"] for row in rows if significant_sign(row) == sign])
    ]


def _where(rows: list[Row]) -> str:
    """In which of these groups a model is significantly better or worse, in words."""
    if not any(map(_tested, rows)):
        return "no test was possible"
    parts = []
    for sign, word in ((1, "better"), (-1, "worse")):
        groups = [row["group"] for row in rows if significant_sign(row) == sign]
        if len(groups) == len(rows) > 1:
            parts.append(f"{word} in all {len(rows)}")
        elif groups:
            which = f" ({', '.join(groups)})" if len(groups) <= 3 else ""
            parts.append(f"{word} in {len(groups)} of {len(rows)}{which}")
    return ", ".join(parts) or "nothing significant"


def _tested(row: Row) -> bool:
    """Whether a comparison's row has a test."""
    return is_finite(row["p_adjusted"]) and is_finite(row["diff"])


def _size(row: Row) -> str:
    """The size of a comparison's difference: a percentage, where the score has one."""
    if is_finite(row["skill"]):
        return format_percent(abs(row["skill"]))
    return format_number(abs(row["diff"]))


def _join_with_and(items: Sequence[str]) -> str:
    """All the items as "a, b and c"."""
    return listed(items, most=len(items))
