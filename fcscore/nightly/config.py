"""The config of `fcscore run`, read and checked before any data is."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import Field, dataclass, fields, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from fcscore.analyses.calibration import calibration_options
from fcscore.analyses.comparison import Rules
from fcscore.analyses.gates import GATES, Gate, Margin
from fcscore.analyses.options import Options, listed
from fcscore.calibration.options import CalibrationOptions
from fcscore.config import Section, read_config
from fcscore.description.formats import formats
from fcscore.description.inputs import INTERNAL, WINDOWS, Inputs
from fcscore.description.layout import LOSS
from fcscore.description.saved import split_entry
from fcscore.engine.measures import ScoreMeasure
from fcscore.errors import UsageError
from fcscore.inference.adjust import ADJUSTMENTS
from fcscore.inference.procedure import Procedure
from fcscore.nightly.folder import PRIVATE
from fcscore.nightly.gates import Gates
from fcscore.nightly.terms import in_config_terms
from fcscore.nightly.window import DURATION_FORM, parse_duration, parse_moment
from fcscore.rows.names import MODEL, fold
from fcscore.scores.families import get_family
from fcscore.scores.options import PAIR_WEIGHTS, check_values, option
from fcscore.scores.registry import get_score
from fcscore.scores.settings import Settings
from fcscore.scores.varying import FIELDS, entry_of
from fcscore.tables.base import ReadOptions

CONFIG_VERSION = 1

Grouping = tuple[str, ...]  # folded column names; () is all the cases together


@dataclass(frozen=True)
class Config:
    folder: Path  # the config's own, from which its paths start
    written: dict[str, Any]  # as the user wrote it
    title: str
    output: Path
    cache: Path
    sources: list[tuple[str | None, str]]  # the model's name, if the config gives one, and a path
    observations: list[str]
    inputs: Inputs
    measures: list[ScoreMeasure]
    groupings: dict[str, Grouping]  # by the end of their tables' names
    lead: str | None
    baseline: str | None
    procedure: Procedure
    adjust: str
    calibration: CalibrationOptions
    last: timedelta | None
    as_of: date | None
    gates: Gates
    skip_bad_files: bool = False
    absent: frozenset[str] = frozenset()  # those of its paths that have no file to read
    tentative: bool = False  # nobody asked for the groupings, so those that tell nothing may go

    @property
    def rules(self) -> Rules:
        gate = self.gates.fail_if
        return Rules(self.procedure, self.adjust, gate.margin if gate else None)

    @property
    def split(self) -> Grouping:
        return self.inputs.split or ()

    @property
    def present(self) -> list[tuple[str | None, str]]:
        return [source for source in self.sources if source[1] not in self.absent]

    @property
    def paths(self) -> list[str]:
        """Every file, folder and glob that is read."""
        return [path for _, path in self.sources] + self.observations

    def relative(self, text: str) -> str:
        """Text in which paths read as they do in the config."""
        return text.replace(f"{self.folder}{os.sep}", "")


def load_config(path: str | os.PathLike[str]) -> Config:
    top = read_config(path)
    top.check_version(CONFIG_VERSION)
    top.allow(
        *("version", "title", "output", "cache", "observations", "forecasts", "models", "scores"),
        *("baseline", "window_days", "split", "groups", "lead", "input", "window", "test"),
        *("calibration", "gates"),
    )
    folder = Path(path).parent.resolve()

    def place(text: str) -> str:
        written = os.path.expanduser(text)
        joined = os.path.join(folder, written)
        is_glob = re.search(r"[*?\[]", written) and not os.path.lexists(joined)
        return os.path.join(glob.escape(str(folder)), written) if is_glob else joined

    output = output_of(top)
    cache = top.text("cache", None)
    sources, families, own_layouts = _sources(top, place)
    names = list(dict.fromkeys(model for model, _ in sources if model is not None))
    baseline = top.text("baseline", names[0] if len(names) > 1 else None)
    if names == [baseline]:
        top.fail(
            "baseline",
            'is the only model. Add another, or use "climatology", "seasonal" or "persistence".',
        )

    section = top.table("input")
    with _blamed_on(section):
        declared = [
            f
            for f in (*fields(Inputs), *fields(ReadOptions))
            if f.name not in ("by", "window_days", *INTERNAL)
        ]
        inputs = Options.of(_keywords(section, {f.name: f for f in declared}, "bad_files")).inputs
    skip = section.text("bad_files", "error", choices=("error", "skip")) == "skip"
    split = _split(top, inputs)
    groupings, lead = _groupings(top, split), top.text("lead", None)
    by = [*split, *(n for own in groupings.values() for n in own), *([fold(lead)] if lead else [])]
    layouts = tuple(_placed_layout(entry, place) for entry in (*inputs.layout, *own_layouts))
    window_days = top.integer("window_days", None)
    if window_days not in (None, *WINDOWS):
        top.fail("window_days", f"is {window_days}, but must be from 0 to {WINDOWS[-1]}.")
    inputs = replace(
        inputs, mask=inputs.mask and place(inputs.mask), window_days=window_days, split=split
    )
    test = top.table("test")
    with _blamed_on(test):
        procedure = Procedure(**_keywords(test, {f.name: f for f in fields(Procedure)}, "adjust"))
    measures = _measures(top, place, LOSS if inputs.loss_col else "crps", inputs.circular)
    window = top.table("window").allow("last", "as_of")
    as_of = window.values.get("as_of")
    return Config(
        folder=folder,
        written=dict(top.values),
        title=top.text("title", "Forecast scorecard"),
        output=output,
        cache=folder / os.path.expanduser(cache) if cache else output / PRIVATE / "cache",
        sources=sources,
        observations=[place(text) for text in top.texts("observations", [])],
        inputs=replace(
            inputs, layout=layouts, by=tuple(dict.fromkeys(by)), family=inputs.family + families
        ),
        measures=measures,
        groupings=groupings,
        lead=lead and fold(lead),
        baseline=baseline,
        procedure=procedure,
        adjust=test.text("adjust", "holm", choices=ADJUSTMENTS),
        calibration=_calibration(top.table("calibration"), measures),
        last=_duration(window, "last", zero=False),
        as_of=None if as_of is None else parse_moment(as_of, f"{top.file}: window.as_of"),
        gates=_gates(top.table("gates"), baseline, procedure, measures, skip),
        skip_bad_files=skip,
    )


def output_of(top: Section) -> Path:
    if not top.text("output").strip():
        top.fail("output", "is empty, but must name a folder.")
    return (Path(top.file).parent.resolve() / os.path.expanduser(top.text("output"))).resolve()


@contextmanager
def _blamed_on(section: Section) -> Iterator[None]:
    """Reword an error about a command-line option as one about this table's key."""
    try:
        yield
    except UsageError as error:
        if str(error).startswith(section.file):
            raise
        worded = in_config_terms(str(error), section.name).replace(f"{section.name}.", "")
        raise UsageError(f"{section.file}, [{section.name}]: {worded}") from None


def _keywords(section: Section, declared: dict[str, Field[Any]], *others: str) -> dict[str, Any]:
    """A table's values, each of the type of the field that its key stands for."""
    section.allow(*declared, *others)
    keywords: dict[str, Any] = {}
    for key in filter(declared.__contains__, section):
        name, kind, value = declared[key].name, str(declared[key].type), section.values[key]
        items = value if isinstance(value, list) else [value]
        if name in FIELDS and any(
            isinstance(own, str) and isinstance(entry_of(own, name), str) for own in items
        ):
            keywords[name] = value  # columns or percentiles
        elif kind.startswith("tuple[float"):
            keywords[name] = section.numbers(key)
        elif kind.startswith("tuple"):
            # Such as na = -999 and param = { df = 5 }.
            plain = isinstance(value, dict) or key in ("na", "categories")
            keywords[name] = value if plain else section.texts(key)
        else:
            getters: dict[str, Callable[[str], Any]] = {
                "bool": section.boolean,
                "str": section.text,
                "int": section.integer,
                "float": section.number,
            }
            keywords[name] = next(get for word, get in getters.items() if word in kind)(key)
    return keywords


def _sources(
    top: Section, place: Callable[[str], str]
) -> tuple[list[tuple[str | None, str]], tuple[str, ...], tuple[str, ...]]:
    """The forecasts' paths, then MODEL=FAMILY and MODEL=LAYOUT for the models that name one."""
    if "forecasts" in top:
        if "models" in top:
            top.fail("forecasts", "is for files that name their own models. Drop it, or [models].")
        return [(None, place(text)) for text in _paths(top, "forecasts")], (), ()
    models = top.table("models", required=True)
    if not models.values:
        top.fail("models", 'is empty. Add a table such as [models.emos] with path = "emos.csv".')
    sources: list[tuple[str | None, str]] = []
    families, layouts = [], []
    for name in models:
        if not name or name != name.strip():
            top.fail("models", f"has the name '{name}', which is blank or has spaces around it.")
        if not isinstance(models.values[name], dict):
            sources += [(name, place(text)) for text in _paths(models, name)]
            continue
        model = models.table(name)
        for key in {field.name for field in fields(Inputs)}.intersection(model) - {
            "family",
            "layout",
        }:
            model.fail(key, "holds for every model, so it belongs under [input].")
        model.allow("path", "family", "layout")
        layouts += [f"{name}={model.text('layout')}"] if "layout" in model else []
        sources += [(name, place(text)) for text in _paths(model, "path")]
        if "family" in model:
            with _blamed_on(model):
                families.append(f"{name}={get_family(model.text('family')).name}")
    return sources, tuple(families), tuple(layouts)


def _placed_layout(entry: str, place: Callable[[str], str]) -> str:
    model, name = split_entry(entry)
    placed = name if name in formats() and not os.path.isfile(place(name)) else place(name)
    return f"{model}={placed}" if model else placed


def _paths(section: Section, key: str) -> list[str]:
    paths = section.texts(key)
    if not paths or not all(paths):
        section.fail(key, "is empty, but must name a file, a folder or a glob.")
    return paths


def _measures(
    top: Section, place: Callable[[str], str], usual: str, circular: float | None
) -> list[ScoreMeasure]:
    if isinstance(top.values.get("scores"), dict):
        scores = top.table("scores")
    else:
        scores = Section({name: {} for name in top.texts("scores", [usual])}, top.file, "scores")
    if not scores.values:
        top.fail("scores", "is empty. Add a table such as [scores.crps].")
    measures = []
    for name in scores:
        section = scores.table(name)
        if not name or name != name.strip() or name in (MODEL, "n"):
            top.fail("scores", f"has the name '{name}', which cannot be that of a column.")
        declared = {option(f.name)[2:].replace("-", "_"): f for f in fields(Settings)}
        if declared.pop("circular").name in section:
            section.fail("circular", "holds for every score, so it belongs under [input].")
        with _blamed_on(section):
            keywords = _keywords(section, declared, "score")
            score = get_score(section.text("score", name))
            for key in section:
                if key != "score" and declared[key].name not in score.settings:
                    section.fail(key, f"has no effect on {score.name}. Remove it.")
            if keywords.get("pair_weights", PAIR_WEIGHTS[0]) not in PAIR_WEIGHTS:
                keywords["pair_weights"] = place(keywords["pair_weights"])
            options = Options.of(keywords | {"circular": circular})
            for example in options.varying.examples(options.settings):
                check_values(example, score.settings)
        if options.varying.in_turn:
            top.fail("scores", f"gives {name} several thresholds. Give each a score of its own.")
        measures.append(ScoreMeasure(score, options.settings, name, options.given, options.varying))
    columns = [column for measure in measures for column in measure.columns]
    for column in columns:
        if columns.count(column) > 1:
            top.fail("scores", f"would have two columns named {column}. Rename one of the scores.")
    return measures


def _split(top: Section, inputs: Inputs) -> Grouping:
    """Several variables of a grid are never pooled."""
    split = tuple(dict.fromkeys(map(fold, listed(top.texts("split", [])))))
    if MODEL in split or not all(split):
        top.fail("split", "must name columns other than the model, such as variable or level.")
    for name in {*split} & {*map(fold, inputs.over)}:
        top.fail("split", f"keeps {name} apart, which input.over joins. Drop one.")
    return ("variable",) * (len(inputs.var) > 1 and "variable" not in split) + split


def _groupings(top: Section, split: Grouping) -> dict[str, Grouping]:
    written = top.values.get("groups", [])
    groupings: dict[str, Grouping] = {"": ()}
    for entry in written if isinstance(written, list) else [written]:
        names = listed(Section({"groups": entry}, top.file).texts("groups"))
        grouping = tuple(dict.fromkeys(map(fold, names)))
        if not grouping or MODEL in grouping:
            top.fail("groups", "must name columns other than the model, such as lead or station.")
        suffix = "_by_" + re.sub(r"[^\w-]+", "_", "_".join(grouping))[:100]
        grouping = tuple(name for name in grouping if name not in split)
        if groupings.setdefault(suffix, grouping) != grouping:
            top.fail("groups", f"has two entries whose tables would both be summary{suffix}.csv.")
    return groupings


def _calibration(section: Section, measures: list[ScoreMeasure]) -> CalibrationOptions:
    """Unless the table gives an event, it is that of the first Brier score."""
    section.allow("bins", "coverage", "above", "below")
    event: tuple[Any, Any] = section.number("above", None), section.number("below", None)
    brier = next((m for m in measures if m.score.name == "brier"), None)
    if event == (None, None) and brier:
        own = brier.varying.entries
        event = own.get("above", brier.settings.above), own.get("below", brier.settings.below)
    with _blamed_on(section):
        chosen = calibration_options(
            section.integer("bins", None), section.numbers("coverage", None), *event
        )
    return replace(chosen, decompose=False)


def _gates(
    section: Section,
    baseline: str | None,
    procedure: Procedure,
    measures: list[ScoreMeasure],
    skip: bool,
) -> Gates:
    section.allow(*(field.name for field in fields(Gates)), "margin")
    gates = Gates(
        _duration(section, "max_age", zero=True),
        section.integer("min_cases", None, minimum=1),
        section.number("max_left_out", None),
        section.number("min_complete", None),
        section.integer("max_bad_files", None, minimum=0),
    )
    if not 0 <= (gates.min_complete or 0) <= 1:
        section.fail(
            "min_complete", f"is {gates.min_complete:g}, but must be a share, such as 0.9."
        )
    if gates.max_bad_files is not None and not skip:
        section.fail("max_bad_files", 'has no effect without input.bad_files = "skip". Add that.')
    if not 0 <= (gates.max_left_out or 0) < 1:
        section.fail(
            "max_left_out", f"is {gates.max_left_out:g}, but must be a share, such as 0.1."
        )
    fail_if, margin = section.text("fail_if", None, choices=GATES), None
    if fail_if is None:
        if "margin" in section:
            section.fail("margin", 'has no effect without fail_if. Add fail_if = "not-better".')
        return gates
    with _blamed_on(section):
        if "margin" in section:
            margin = Margin.of(section.values["margin"], baseline)
            margin.check(measure.score for measure in measures)
        return replace(gates, fail_if=Gate.of(fail_if, baseline, procedure, margin))


def _duration(section: Section, key: str, zero: bool) -> timedelta | None:
    if key not in section:
        return None
    length = parse_duration(str(section.values[key]))
    if length is None or not (length or zero):
        section.fail(key, f"is {section.values[key]!r}, but must be {DURATION_FORM}.")
    return length
