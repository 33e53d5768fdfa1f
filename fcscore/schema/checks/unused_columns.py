"""Rule 2: no number is left over."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fcscore.columns.names import MODEL
from fcscore.columns.table import TableColumns
from fcscore.schema.checks.evidence import Evidence
from fcscore.schema.join_hints import option
from fcscore.schema.quantile_levels import MEDIAN
from fcscore.schema.schema import ForecastSchema, ObservationSchema, Provenance, Role, Schema

NUMBERS = ("integer", "float", "duration")
_MOST_NAMED = 12


def beside_forecast(table: ForecastSchema) -> Iterator[str]:
    layout, said = table.layout, table.declared
    if table.obs and table.columns[table.obs].origin is Provenance.GUESS:
        title = table.title(table.obs)
        yield (
            f"taking {title} as the observation. Confirm that with {option('--obs-col', title)}, "
            "or pass a file of observations."
        )
    pattern = pattern_of(table)
    if table.layout_origin is Provenance.GUESS:
        yield (
            f"{table.listed(layout.values)} are taken as the members of an ensemble. Confirm that "
            f"with {option('--members', *pattern)}. If each is a model, pass "
            f"{option('--forecast-col', *pattern)}; if each is a lead, "
            f"{option('--lead-cols', *pattern)}; if each is a quantile, --quantiles NAME=LEVEL,..."
        )
    left = [n for n in table.with_role(Role.NONE) if table.columns[n].type in ("float", "list")]
    # Whoever picks the forecast's columns has seen the others.
    picked = table.origins.get("param") is Provenance.OPTION and any(
        entry.partition("=")[2].strip().casefold() in table.columns for entry in said.param
    )
    picked |= table.layout_origin is Provenance.OPTION and not layout.is_long
    left = [] if picked or table.holds_scores else left
    if layout.kind == "quantiles" and not layout.is_long and 0.5 not in layout.at:
        left += [name for name in table.with_role(Role.SPARE) if MEDIAN.fullmatch(name)]
    if table.layout_origin is Provenance.GUESS:
        left += [
            name for name in table.with_role(Role.SPARE) if table.columns[name].type == "float"
        ]
    if left := [name for name in left if name not in said.where_columns]:
        yield _left_over(table, left, pattern)


def pattern_of(table: ForecastSchema, more: Sequence[str] = ()) -> list[str]:
    """The forecast's columns and any more, with a glob for each run that one takes in exactly."""
    runs = groupby([*table.layout.values, *more], lambda name: re.sub(r"[0-9][^a-z]*$", "", name))
    return [own for _, names in runs for own in _globbed(table, list(names))]


def _globbed(table: ForecastSchema, names: list[str]) -> list[str]:
    titles = [table.title(name) for name in names]
    if len(names) < 2:
        return titles
    stem, own = re.sub(r"[0-9][^a-z]*$", "", names[0]), set(names)
    numbered = re.compile(rf"{re.escape(stem)}[0-9]").match
    others = [name for name in table.columns if name.startswith(stem) and name not in own]
    if any(map(numbered, others)) or not all(map(numbered, names)):
        return titles
    bare = not others
    return [f"{stem}*" if bare else f"{stem}[0-9]*"]


def _left_over(table: ForecastSchema, names: list[str], pattern: list[str]) -> str:
    layout, titles = table.layout, [table.title(name) for name in names]
    are = "is" if len(names) == 1 else "are"
    fate, rival = "not used", ""
    if layout.kind == "ensemble" and not layout.is_long:
        fate, rival = "not counted as a member", option("--members", *pattern_of(table, names))
    elif layout.kind == "quantiles" and not layout.is_long:
        levels = (t if MEDIAN.fullmatch(t.casefold()) else f"{t}=LEVEL" for t in titles)
        fate, rival = "not counted as a quantile", option("--quantiles", *pattern, *levels)
    elif layout.kind == "point":
        rival = (
            f"{option('--member-col', titles[0])}, {option('--level-col', titles[0])} or, for "
            f"models, {option('--forecast-col', *pattern, *titles)}"
        )
    elif layout.kind == "ensemble":
        rival = option("--member-weights", titles[0])
    if len(titles) > _MOST_NAMED:
        titles = ["COL", "..."]
        rival = rival if len(rival) < 120 else f"{rival.split()[0]} COL,..."
    return (
        f"{table.listed(names)} {are} {fate}. "
        + (f"To take that in, pass {rival}; for " if rival else "For ")
        + "a parameter, pass --family and --param NAME=COLUMN; for what tells cases apart, --id "
        f"or --lead; otherwise {option('--ignore', *titles)}."
    )


def whole_numbers(evidence: Evidence) -> Iterator[str]:
    """Whole numbers pass for labels, unless they are not needed to tell the cases apart."""
    table, sample, description = evidence.table, evidence.sample, evidence.schema
    asked = {
        *table.declared.by,
        *table.declared.where_columns,
        *table.declared.over,
        *table.declared.factor_columns,
    }
    names = [n for n in description.unexplained_keys(table) if n not in asked and n in sample.keys]
    names = [
        n for n in names if table.columns[n].role is Role.LABEL and table.columns[n].type in NUMBERS
    ]
    if table.holds_scores or not names:
        return
    cases, valid = sample.distinct(sample.keys), table.times.valid
    sure = table.join is None or (valid and table.columns[valid[0]].origin is not Provenance.GUESS)
    places = [
        n for n in sample.keys if n not in description.time_keys and n not in description.leads
    ]

    def harmless(name: str) -> bool:
        size = sample.keys[name].size
        if size == 1:
            return bool(sure) or not sample.values(name).any()
        if sample.distinct(n for n in sample.keys if n != name) < cases:
            return True  # rule 3 asks what it tells apart
        head = evidence.columns.head_key(name)
        counts_rows = len(head) > 2 and (np.diff(head.per_row(head.values)) == 1).all()
        return counts_rows or any(
            sample.distinct([name, other]) == sample.keys[other].size <= cases // 2
            for other in places
            if other != name and (other == MODEL or other not in names or table.join is None)
        )

    for name in (name for name in names if not harmless(name)):
        title, time = table.title(name), table.listed(valid or table.times.issue) or "COL"
        flag = "--valid-time" if valid else "--issue-time"
        timely = (
            f"If it is a lead to add, pass {option('--issue-time', time)} "
            f"{option('--lead', title)} --lead-unit UNIT; if it is the hour, "
            f"{option(flag, time, title)}; if"
        )
        yield (
            f"{title} holds numbers that take no part in the result. "
            f"{timely if table.join is not None else 'If'} it is a part of the forecast or the "
            "observation, name it in --members, --quantiles, --param or --obs-col; otherwise pass "
            f"{option('--ignore', title)}."
        )


def false_copies(evidence: Evidence) -> Iterator[str]:
    """A column that has the observation's name, but other values, may be a part of the forecast."""
    table, columns, made = evidence.table, evidence.columns, evidence.table.times.derived
    join, copies = table.join or (), table.with_role(Role.COPY)
    read = [name for name in (*join, *(made.input_keys if made else ())) if name in table.readers]
    if (
        not copies
        or evidence.lookup is None
        or table.layout_origin.is_declared
        or table.declared.where_columns
    ):
        return
    keys = {name: table.readers[name].read(columns.first_rows(name)) for name in read}
    keys |= {made.name: made.key(keys)} if made else {}
    y = (
        evidence.lookup.lookup({name: keys[name] for name in join})
        if keys.keys() >= set(join)
        else None
    )
    if y is None:
        return
    copy = columns.head_key(copies[0])
    values = copy.per_row(copy.values)
    both = np.isfinite(y) & np.isfinite(values) & ((y != 0) | (values != 0))
    if both.sum() >= 3 and np.isclose(values[both], y[both], rtol=1e-3).mean() < 0.5:
        yield (
            f"{table.title(copies[0])} has the name of the observation, but other values. "
            + _left_over(table, copies, pattern_of(table))
        )


def beside_observation(description: Schema, columns: TableColumns | None) -> Iterator[str]:
    obs = description.observations
    if obs is None or columns is None or obs.columns[obs.column].origin is not Provenance.GUESS:
        return
    rivals = [name for name in obs.with_role(Role.NONE) if _could_be_observed(obs, name, columns)]
    joined = [n for n in obs.columns if any(n in (t.join or ()) for t in description.forecasts)]
    # A copy of the observation that the forecasts carry would pass for one more key.
    for name in (n for n in obs.with_role(Role.LABEL) if obs.columns[n].type in NUMBERS):
        rest = [other for other in joined if other != name]
        needless = rest and columns.count_distinct(rest) == columns.count_distinct(joined)
        places = [
            n
            for n in rest
            if n not in description.time_keys
            and columns.count_distinct([n]) < len(columns.head_key(n))
        ]
        fixed = any(
            columns.count_distinct([*own, name]) == columns.count_distinct(own)
            for own in [[], *([n] for n in places)]
        )
        rivals += [name] * bool(needless and not fixed)
    if rivals:
        taken = obs.title(obs.column)
        yield (
            f"{obs.name}: {taken} is taken as the observation, but {obs.listed(rivals)} could be "
            f"it too. Say which with {option('--obs-col', taken)} or "
            f"{option('--obs-col', obs.title(rivals[0]))}."
        )


def _could_be_observed(obs: ObservationSchema, name: str, columns: TableColumns) -> bool:
    """Numbers, also with a unit behind them, or two words beside a few flags."""
    kind = obs.columns[name].type
    if kind != "text":
        return kind in ("integer", "float", "boolean")
    texts, taken = columns.non_missing_texts(name), columns.head_key(obs.column).values
    measured = 2 * sum(
        bool(re.match(r"[<>~-]?[0-9]+([.,][0-9]+)?\s*\D*$", t)) for t in texts
    ) > len(texts)
    return measured or (len(texts) == 2 and len(taken) <= 4 < len(columns.head_key(name)))
