"""How the results of `calibrate`, `check`, `simulate` and `families` look on a terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from fcscore.analyses.formatting import format_label
from fcscore.cli.terminal import Console

Row = dict[str, Any]

# A calibration summary is too wide for a terminal, so it is cut before columns that start so.
_CALIBRATION_TITLES = {
    "bias": "Bias and spread",
    "coverage_": "Central intervals",
    "crps": "CRPS = reliability - resolution + uncertainty",
    "base_rate": "Brier score = miscalibration - discrimination + uncertainty",
}
_BARS = " ▁▂▃▄▅▆▇█"
_MAX_HISTOGRAMS, _MAX_BINS = 24, 64

# The words for the rows of `check`'s table, by their `topic` or their `name`.
_TOPICS = {"format": "file", "column": "columns", "key": "keys", "fault": "error"}
_KEYS = {
    "identity": "a case is identified by",
    "join": "matched with the observations on",
    "time": "ordered in time by",
}
_PROBLEM_COUNTS = {  # shown only if there are any
    "no observation": "without an observation",
    "missing forecast": "with the forecast missing",
    "invalid": "with an impossible value",
}
_COUNTS = {"matched": "with an observation", **_PROBLEM_COUNTS}
_ROLES = {
    "identity": "tells cases apart",
    "identity, time": "tells cases apart, and is the time",
    "key": "matches forecasts with observations",
    "key, time": "matches forecasts with observations, and is the time",
}
_MAX_COLUMNS_LISTED = 6

_STUDY_LABELS = (
    "experiment", "truth", "parameter", "value", "available", "ties", "members", "cases",
)  # fmt: skip
_STUDY_DETAILS = ("repeats", "mean_score", "mean_truth", "dm_sd", "relative_q025", "relative_q975")


def draw_calibration(console: Console, summary: pa.Table, histogram: pa.Table) -> None:
    """Draw the summary as several titled tables, and each histogram as a line of bars."""
    names = summary.column_names
    keys = names[: names.index("n")]
    sections = _calibration_sections(names[len(keys) + 1 :]) or {"": []}
    for position, (title, columns) in enumerate(sections.items()):
        if position:
            print()
        section = summary.select([*keys, *columns] if position else [*keys, "n", *columns])
        short_names = [name.removeprefix("crps_") for name in section.column_names]
        console.draw(section.rename_columns(short_names), title)
    if 0 < summary.num_rows <= _MAX_HISTOGRAMS:
        console.write(_histogram_lines(histogram, keys))


def _calibration_sections(names: Sequence[str]) -> dict[str, list[str]]:
    """The summary's columns of results, by the title of their section."""
    sections: dict[str, list[str]] = {}
    title = "Cases"
    for name in names:
        for prefix, next_title in _CALIBRATION_TITLES.items():
            if name.startswith(prefix) and next_title not in sections:
                title = next_title
        sections.setdefault(title, []).append(name)
    return sections


def _histogram_lines(histogram: pa.Table, keys: list[str]) -> list[str]:
    """A line of bars for each histogram that is narrow enough."""
    shares_by_name: dict[str, list[float]] = {}
    for row in histogram.to_pylist():
        group = ", ".join(format_label(row[key]) for key in keys)
        name = f"{row['histogram']} histogram of {group}"
        shares_by_name.setdefault(name, []).append(row["share"])
    lines = []
    for name, shares in shares_by_name.items():
        full_height = max(*shares, 2 / len(shares))  # a flat histogram is half as high
        # In eighths of the full height, rounded up so that a small share still shows.
        bars = "".join(_BARS[math.ceil(8 * share / full_height - 0.25)] for share in shares)
        if len(bars) <= _MAX_BINS:
            lines.append(f"{bars}  {name}")
    return lines


def check_lines(sentences: Sequence[str], table: pa.Table) -> list[str]:
    """The report of `check`: its opening sentences, a section for each file, and the result."""

    def heading(row: Row) -> str:
        return row["file"] if row["file"] and row["topic"] != "fault" else "Result"

    lines = [*sentences, ""] if sentences else []
    for title, section in groupby(table.to_pylist(), heading):
        lines.append(title)
        for topic, rows in groupby(section, lambda row: row["topic"]):
            topic_label = _TOPICS.get(topic, topic)
            for fact in _check_facts(topic, list(rows)):
                lines.append(f"  {topic_label:<9} {fact}")
                topic_label = ""
        lines.append("")
    return lines[:-1]


def _check_facts(topic: str, rows: list[Row]) -> list[str]:
    """The lines for consecutive rows of one topic."""
    if topic in ("fault", "warning"):
        return [line for row in rows for line in row["value"].splitlines()]
    if topic == "cases":
        shown = [row for row in rows if row["count"] or row["name"] not in _PROBLEM_COUNTS]
        return [f"{row['count']:,} {_COUNTS.get(row['name'], row['name'])}" for row in shown]
    if topic == "key":
        return [f"{_KEYS.get(row['name'], row['name'])}: {row['value']}" for row in rows]
    if topic != "column":
        return [f"{row['name']}: {row['value']}" for row in rows]
    facts = []
    for role, alike in groupby(rows, lambda row: _ROLES.get(row["value"], row["value"])):
        names = [row["name"] for row in alike]
        if len(names) > _MAX_COLUMNS_LISTED:
            facts.append(f"{names[0]} to {names[-1]} ({len(names)} columns): {role}")
        else:
            facts.append(f"{', '.join(names)}: {role}")
    return facts


def study_columns(table: pa.Table) -> list[str]:
    """The columns of a study to show: no details, and only the labels that tell rows apart."""
    names = [name for name in table.column_names if name not in _STUDY_DETAILS]
    return [name for name in names if name not in _STUDY_LABELS or len(table[name].unique()) != 1]


def family_sentences(parameters: pa.Table) -> list[str]:
    """What the table of a family's parameters says about the family as a whole."""
    family = parameters.to_pylist()[0]
    sentences = [f"{family['family']}: {family['title']}.", f"Scores: {family['scores']}."]
    if family["limits"]:
        sentences.append(f"It needs {family['limits']}.")
    return [*sentences, f"Source: {family['source']}."]
