"""Showing how files are read, and what is wrong with them."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.options import Options
from fcscore.api.results import Path, output_paths, to_frame
from fcscore.api.specimen import Specimen
from fcscore.cases.plan import Plan, Reading
from fcscore.description.account import account, made_of
from fcscore.description.restated import restate
from fcscore.description.saved import Layouts, as_toml
from fcscore.description.sources import Source, Sources, open_forecasts, open_observations
from fcscore.engine import doubts
from fcscore.engine import tally as found
from fcscore.engine.measures import Measure
from fcscore.engine.run import Request, Run, execute
from fcscore.engine.tally import Tally
from fcscore.errors import DataError, FcscoreError, UsageError, warn
from fcscore.rows.columns import Columns
from fcscore.rows.names import MODEL, ROW
from fcscore.scores import validity
from fcscore.scores.arrays import Array, Fault
from fcscore.tables.atomic import atomic_write
from fcscore.tables.base import RECORD
from fcscore.tables.bundles import paths_of

if TYPE_CHECKING:
    import pandas as pd

_SCHEMA = pa.schema(
    [("file", pa.string()), ("topic", pa.string()), ("name", pa.string()), ("value", pa.string()),
     ("count", pa.int64()), ("line", pa.int64())]
)  # fmt: skip
Row = dict[str, Any]


def check(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    score: str | Sequence[str] | None = None,
    save: Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """How the files are read and what is wrong with them, as `fcscore check` gives it.

    Faults in the data are rows of the result, with the topic "fault", and are not raised.
    `save` writes the description to a TOML file, for `layout=`.
    """
    return to_frame(inspect(forecasts, obs, score, Options.of(options), save=save).table)


@dataclass(frozen=True)
class Inspection:
    table: pa.Table
    failure: FcscoreError | None  # what would stop a run
    sentences: list[str]  # the reading in plain words, and one real case


class _Validity(Measure):
    """No score: only whether a forecast is one."""

    name = "check"
    kinds = (
        "parametric",
        "quantiles",
        "ensemble",
        "point",
        "event",
        "categories",
        "cdf",
        "histogram",
        "multivariate",
    )
    columns = ()

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        return validity.as_distribution(forecast, y)

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        return {}


def inspect(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    options: Options,
    output: Path | None = None,
    save: Path | None = None,
) -> Inspection:
    measures = options.measures(scores) if scores else [_Validity()]
    rows: list[Row] = []
    sentences: list[str] = []
    outputs = output_paths(output) + ([os.fspath(save)] if save is not None else [])
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise UsageError(f"{save} is named for two outputs. Give each a file of its own.")

    def work(run: Run) -> None:
        rows[:] = _described(run.plan)
        first, specimen = run.plan.readings[0].described, Specimen(run.plan)
        sentences[:] = account(first, run.plan.description)
        tally = run.feed([specimen])
        sentences.extend(specimen.lines())
        rows.extend(_counts(tally))
        rows.extend(_fault(f"{example.place}: {example.text}") for example in tally.faults)
        mode = "ignore" if options.inputs.doubts == "ignore" else "warn"
        inputs = replace(run.plan.inputs, skip_invalid=True, strict=False, doubts=mode)
        lenient = replace(run.plan, inputs=inputs)
        with suppress(DataError):
            rows.extend({"topic": "warning", "value": text} for text in tally.verdict(lenient))
        tally.verdict(run.plan)
        if save is not None:
            _save(run.plan, tally, save)

    failure = None
    try:
        execute(
            Request(
                forecasts,
                obs,
                measures,
                options.inputs,
                options.execution,
                outputs=outputs,
            ),
            work,
        )
    except (DataError, UsageError) as error:
        if isinstance(error, UsageError) and outputs:
            raise  # the output may be what is wrong
        if save is not None:
            raise  # so that nobody takes the layout for saved
        failure = error
        if not rows:
            with suppress(DataError, UsageError):
                rows += _unplanned(open_forecasts(forecasts, options.inputs))
                rows += _unplanned(open_observations(obs, options.inputs))
        if not any(row["topic"] == "fault" for row in rows):
            rows.append(_fault(str(error)))
    return Inspection(pa.Table.from_pylist(rows, _SCHEMA), failure, sentences)


def _save(plan: Plan, tally: Tally, path: Path) -> None:
    description = plan.description
    if len({table.source for table in description.forecasts}) > 1:
        raise UsageError("A layout is that of one source. Check and save each on its own.")
    said, origins = restate(description, 0)
    notes = {name: origin.value for name, origin in origins.items()}
    notes = {
        name: f"GUESSED{note.removeprefix('guessed')}" if origins[name].guessed else note
        for name, note in notes.items()
    }
    read = Layouts.load(plan.inputs.layout).of().reading(plan.inputs.read)
    said |= {name: value for name, value in asdict(read).items() if value}
    found = plan.doubts + doubts.of_cases(plan, tally.samples, tally.sightings)
    found = found * (plan.inputs.doubts != "ignore")
    heading = [
        "A layout of fcscore, for --layout. Each key is the option of that name, and what it "
        "states is no longer guessed or doubted, so check the lines marked GUESSED.",
        *account(description.forecasts[0], description),
        *(f"DOUBT: {doubt}" for doubt in found),
    ]
    lines = [line for text in heading for line in textwrap.wrap(text, 96, subsequent_indent="  ")]
    with atomic_write(path) as file:
        file.write(as_toml(said, notes, lines).encode())
    if found:
        warn(
            f"{os.fspath(path)} states a reading that is in doubt. Settle the doubts at its top "
            "before you use it."
        )


def _fault(text: str) -> Row:
    place = re.match(r"(.*?), (?:line|row) ([0-9]+)", text)
    return {
        "topic": "fault",
        "value": text,
        **({"file": place[1], "line": int(place[2])} if place else {}),
    }


def _about(columns: Columns, topic: str, facts: dict[str, str]) -> list[Row]:
    return [
        {"file": columns.name, "topic": topic, "name": name, "value": value}
        for name, value in facts.items()
        if name != RECORD
    ]


def _unplanned(opened: list[Columns]) -> Iterator[Row]:
    for columns in {columns.source: columns for columns in reversed(opened)}.values():
        yield from _about(columns, "format", columns.table.description)
        yield from _about(columns, "column", columns.table.types)  # type: ignore[arg-type]


def _described(plan: Plan) -> Iterator[Row]:
    """Each distinct way of reading, shown on the first file that is read so."""
    files: dict[int, list[Reading]] = {}  # several, if models or leads stand side by side
    for reading in plan.readings:
        files.setdefault(id(reading.columns.whole), []).append(reading)
    alike: dict[Any, list[list[Reading]]] = {}
    for own in files.values():
        alike.setdefault((own[0].columns.source, *(r.casting for r in own)), []).append(own)
    for parts, *others in alike.values():
        reading = parts[0]
        columns, casting = reading.columns, reading.casting
        facts = {"layout": casting.layout.title}
        table, axes = reading.described, plan.description.axes
        if table.format:
            facts["named format"] = table.format
        if casting.layout.bindings:
            facts["family"] = ", ".join(dict.fromkeys(b.family for _, b in casting.layout.bindings))
        facts["model"] = ", ".join(
            dict.fromkeys(
                r.columns.model or "from its column" for own in (parts, *others) for r in own
            )
        )
        count = sum(len(paths_of(own[0].columns.whole)) or 1 for own in (parts, *others))
        if count > 1 and table.grid is None:
            facts["files read alike"] = str(count)
        yield from _about(columns, "format", columns.table.description)
        yield from _about(columns, "forecast", facts)
        yield from _about(columns, "column", _roles_side_by_side(parts, plan))
        keys = {
            "identity": casting.identity,
            "join": casting.join,
            "time": axes[0] if len(axes) == 1 else (),
        }
        facts = {name: ", ".join(map(plan.title, own)) for name, own in keys.items() if own}
        if made := table.times.made:
            facts[plan.title(made.name)] = made_of(made, table)
        yield from _about(columns, "key", facts)
    if observations := plan.observations:
        columns = plan.observation_tables[0]
        joined = {name for join in observations.indexes for name in join}
        roles = dict.fromkeys(columns, "not used") | dict.fromkeys(
            observations.rows.keys, "group or filter"
        )
        roles |= dict.fromkeys(observations.rows.numbers, "case weight") | dict.fromkeys(
            joined, "key"
        )
        obs = plan.description.observations
        roles |= dict.fromkeys(obs.times.valid if obs and obs.times.made else (), "key")
        roles[observations.column] = "observation"
        yield from _about(columns, "format", columns.table.description)
        yield from _about(
            columns, "column", {columns.actual[name]: roles[name] for name in columns}
        )
        yield {
            "file": columns.name,
            "topic": "cases",
            "name": "observations",
            "count": len(observations.y),
        }


def _roles_side_by_side(parts: Sequence[Reading], plan: Plan) -> dict[str, str]:
    roles = dict.fromkeys(parts[0].columns.whole.types, "not used")
    for part in parts:
        own = _roles(part, plan)
        whose = f" of {part.columns.model}" * (len(parts) > 1 and not part.lead)
        whose += f" at lead {part.lead[1]}" if part.lead else ""
        read = {part.columns.title(name) for name in part.casting.layout.numbers()}
        roles |= {c: role + whose * (c in read) for c, role in own.items() if c in roles}
    return roles


def _roles(reading: Reading, plan: Plan) -> dict[str, str]:
    columns, casting = reading.columns, reading.casting
    known = dict.fromkeys(reading.decoder.labels, "group or filter")
    known |= dict.fromkeys(casting.identity, "identity") | dict.fromkeys(
        casting.within, "component"
    )
    known |= (
        dict.fromkeys(casting.join or (), "key")
        | casting.layout.numbers()
        | casting.layout.labels()
    )
    for name, role in (
        (MODEL if columns.model is None else None, "model"),
        (casting.obs, "observation"),
        (casting.weight, "case weight"),
    ):
        if name:
            known[name] = role
    for name in plan.time if len(plan.description.axes) == 1 else ():
        known[name] = f"{known.get(name, 'key')}, time"
    return {
        columns.actual[name]: role
        for name, role in known.items()
        if name in columns and name != ROW
    }


def _counts(tally: Tally) -> Iterator[Row]:
    yield {"topic": "cases", "name": "forecasts", "count": tally.total()}
    yield {
        "topic": "cases",
        "name": "matched",
        "count": tally.total() - tally.count(found.UNOBSERVED),
    }
    for what in (found.UNOBSERVED, found.INCOMPLETE, found.INVALID, found.SCORED):
        yield {
            "topic": "cases",
            "name": "ready to score" if what == found.SCORED else what,
            "count": tally.count(what),
        }
