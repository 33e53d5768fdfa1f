"""The scores of a study, each with its settings."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fcscore.diagnostics import UsageError
from fcscore.options.config import ConfigSection
from fcscore.scores.forecasts import Kind
from fcscore.scores.registry import SCORES, get_score
from fcscore.scores.settings import ScoreSettings
from fcscore.simulation.discrimination import LabelledScore

_TEXTS = ("estimator", "weight_function", "pair_weights")
_LISTS = ("levels", "thresholds", "component_weights")

_PLAIN_MEANS = [name for name, score in SCORES.items() if not score.based_on]


def read_scores(
    section: ConfigSection, estimator: str | None, kinds: set[Kind]
) -> tuple[LabelledScore, ...]:
    """Each entry of `scores` is a name, or a table with `score` and its settings."""
    entries = section.values.get("scores")
    if isinstance(entries, str | list):
        listed = [entries] if isinstance(entries, str) else entries
        tables = [{"score": entry} if isinstance(entry, str) else entry for entry in listed]
        section = ConfigSection({"scores": tables}, section.file, section.name)
    scorings: dict[str, LabelledScore] = {}
    for table in section.tables("scores", required=True):
        for scoring in _scorings(table, estimator):
            if scorings.setdefault(scoring.label, scoring) is not scoring:
                section.fail("scores", f"has '{scoring.label}' twice.")
            for kind in sorted(kinds):
                try:
                    scoring.score.check(kind, scoring.settings)
                except UsageError as error:
                    table.fail("", f"cannot be used: {_without_flags(str(error))}")
    return tuple(scorings.values())


def _scorings(table: ConfigSection, estimator: str | None) -> Iterator[LabelledScore]:
    """One scoring for each combination of the values that the table lists."""
    if "score" not in table:
        table.fail("", 'must name its score, as in { score = "es", beta = 0.5 }.')
    score = get_score(table.text("score", choices=_PLAIN_MEANS))
    table.check_keys("score", *score.settings)
    options = {key: _alternatives(table, key) for key in table if key != "score"}
    for values in itertools.product(*options.values()):
        chosen = dict(zip(options, values, strict=True))
        label = " ".join([score.name, *(f"{key}={_shown(value)}" for key, value in chosen.items())])
        if estimator and "estimator" in score.settings:
            chosen.setdefault("estimator", estimator)
        yield LabelledScore(label, score, ScoreSettings(**chosen))


def _alternatives(table: ConfigSection, key: str) -> list[Any]:
    given = table.values[key]
    if given == []:
        table.fail(key, "is empty.")
    if key == "pair_weights" and isinstance(given, list) and isinstance(given[0], list):
        rows = [ConfigSection({key: row}, table.file, table.name).numbers(key) for row in given]
        if any(len(row) != len(rows) for row in rows):
            table.fail(key, "must be a square matrix.")
        return [np.array(rows)]
    if key in _LISTS:
        return [tuple(table.numbers(key))]
    return list(table.texts(key) if key in _TEXTS else table.numbers(key))


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "matrix" if np.ndim(value) == 2 else "/".join(f"{x:.10g}" for x in np.ravel(value))


def _without_flags(message: str) -> str:
    """Name a setting by its key in the file, where the message names its option."""
    keys = {"level": "levels", "threshold": "thresholds"}
    return re.sub(r"--([a-z-]+)", lambda m: keys.get(m[1], m[1].replace("-", "_")), message)
