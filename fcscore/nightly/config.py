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
from fcscore.analyses.comparison import ComparisonOptions
from fcscore.analyses.gates import GATES, ComparisonGate, Margin
from fcscore.analyses.run_options import RunOptions, split_commas
from fcscore.analyses.scorecard.window import DURATION_FORM, parse_duration, parse_moment
from fcscore.columns.names import MODEL, fold_name
from fcscore.diagnostics import UsageError
from fcscore.io.tables.base import ReadOptions
from fcscore.nightly.folder import PRIVATE
from fcscore.nightly.gates import NightlyGates
from fcscore.nightly.terms import in_config_terms
from fcscore.options.config import ConfigSection, read_config
from fcscore.schema.formats import formats
from fcscore.schema.input_options import INTERNAL, WINDOWS, InputOptions
from fcscore.schema.layout import LOSS
from fcscore.schema.saved_layouts import split_layout_entry
from fcscore.scores.families import get_family
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.options import PAIR_WEIGHTS, check_values, option
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.varying import FIELDS, entry_of
from fcscore.stats.calibration.options import CalibrationOptions
from fcscore.stats.inference.adjust import ADJUSTMENTS
from fcscore.stats.inference.options import InferenceOptions

CONFIG_VERSION = 1

Grouping = tuple[str, ...]  # folded column names; () is all the cases together


@dataclass(frozen=True)
class NightlyConfig:
    folder: Path  # the config's own, from which its paths start
    written: dict[str, Any]  # as the user wrote it
    title: str
    output: Path
    cache: Path
    sources: list[tuple[str | None, str]]  # the model's name, if the config gives one, and a path
    observations: list[str]
    inputs: InputOptions
    measures: list[ScoreMeasure]
    groupings: dict[str, Grouping]  # by the end of their tables' names
    lead: str | None
    baseline: str | None
    procedure: InferenceOptions
    adjust: str
    calibration: CalibrationOptions
    last: timedelta | None
    as_of: date | None
    gates: NightlyGates
    skip_bad_files: bool = False
    absent: frozenset[str] = frozenset()  # those of its paths that have no file to read
    tentative: bool = False  # nobody asked for the groupings, so those that tell nothing may go

    @property
    def rules(self) -> ComparisonOptions:
        gate = self.gates.fail_if
        return ComparisonOptions(self.procedure, self.adjust, gate.margin if gate else None)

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


def load_config(path: str | os.PathLike[str]) -> NightlyConfig:
    top = read_config(path)
    top.check_version(CONFIG_VERSION)
    top.check_keys(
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
            for f in (*fields(InputOptions), *fields(ReadOptions))
            if f.name not in ("by", "window_days", *INTERNAL)
        ]
        inputs = RunOptions.from_keywords(
            _keywords(section, {f.name: f for f in declared}, "bad_files")
        ).inputs
    skip = section.text("bad_files", "error", choices=("error", "skip")) == "skip"
    split = _split(top, inputs)
    groupings, lead = _groupings(top, split), top.text("lead", None)
    by = [
        *split,
        *(n for own in groupings.values() for n in own),
        *([fold_name(lead)] if lead else []),
    ]
    layouts = tuple(_placed_layout(entry, place) for entry in (*inputs.layout, *own_layouts))
    window_days = top.integer("window_days", None)
    if window_days not in (None, *WINDOWS):
        top.fail("window_days", f"is {window_days}, but must be from 0 to {WINDOWS[-1]}.")
    inputs = replace(
        inputs, mask=inputs.mask and place(inputs.mask), window_days=window_days, split=split
    )
    test = top.table("test")
    with _blamed_on(test):
        procedure = InferenceOptions(
            **_keywords(test, {f.name: f for f in fields(InferenceOptions)}, "adjust")
        )
    measures = _measures(top, place, LOSS if inputs.loss_col else "crps", inputs.circular)
    window = top.table("window").check_keys("last", "as_of")
    as_of = window.values.get("as_of")
    return NightlyConfig(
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
        lead=lead and fold_name(lead),
        baseline=baseline,
        procedure=procedure,
        adjust=test.text("adjust", "holm", choices=ADJUSTMENTS),
        calibration=_calibration(top.table("calibration"), measures),
        last=_duration(window, "last", zero=False),
        as_of=None if as_of is None else parse_moment(as_of, f"{top.file}: window.as_of"),
        gates=_gates(top.table("gates"), baseline, procedure, measures, skip),
        skip_bad_files=skip,
    )


def output_of(top: ConfigSection) -> Path:
    if not top.text("output").strip():
        top.fail("output", "is empty, but must name a folder.")
    return (Path(top.file).parent.resolve() / os.path.expanduser(top.text("output"))).resolve()


@contextmanager
def _blamed_on(section: ConfigSection) -> Iterator[None]:
    """Reword an error about a command-line option as one about this table's key."""
    try:
        yield
    except UsageError as error:
        if str(error).startswith(section.file):
            raise
        worded = in_config_terms(str(error), section.name).replace(f"{section.name}.", "")
        raise UsageError(f"{section.file}, [{section.name}]: {worded}") from None


def _keywords(
    section: ConfigSection, declared: dict[str, Field[Any]], *others: str
) -> dict[str, Any]:
    """A table's values, each of the type of the field that its key stands for."""
    section.check_keys(*declared, *others)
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
    top: ConfigSection, place: Callable[[str], str]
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
        for key in {field.name for field in fields(InputOptions)}.intersection(model) - {
            "family",
            "layout",
        }:
            model.fail(key, "holds for every model, so it belongs under [input].")
        model.check_keys("path", "family", "layout")
        layouts += [f"{name}={model.text('layout')}"] if "layout" in model else []
        sources += [(name, place(text)) for text in _paths(model, "path")]
        if "family" in model:
            with _blamed_on(model):
                families.append(f"{name}={get_family(model.text('family')).name}")
    return sources, tuple(families), tuple(layouts)


def _placed_layout(entry: str, place: Callable[[str], str]) -> str:
    model, name = split_layout_entry(entry)
    placed = name if name in formats() and not os.path.isfile(place(name)) else place(name)
    return f"{model}={placed}" if model else placed


def _paths(section: ConfigSection, key: str) -> list[str]:
    paths = section.texts(key)
    if not paths or not all(paths):
        section.fail(key, "is empty, but must name a file, a folder or a glob.")
    return paths


def _measures(
    top: ConfigSection, place: Callable[[str], str], usual: str, circular: float | None
) -> list[ScoreMeasure]:
    if isinstance(top.values.get("scores"), dict):
        scores = top.table("scores")
    else:
        scores = ConfigSection(
            {name: {} for name in top.texts("scores", [usual])}, top.file, "scores"
        )
    if not scores.values:
        top.fail("scores", "is empty. Add a table such as [scores.crps].")
    measures = []
    for name in scores:
        section = scores.table(name)
        if not name or name != name.strip() or name in (MODEL, "n"):
            top.fail("scores", f"has the name '{name}', which cannot be that of a column.")
        declared = {option(f.name)[2:].replace("-", "_"): f for f in fields(ScoreSettings)}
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
            options = RunOptions.from_keywords(keywords | {"circular": circular})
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


def _split(top: ConfigSection, inputs: InputOptions) -> Grouping:
    """Several variables of a grid are never pooled."""
    split = tuple(dict.fromkeys(map(fold_name, split_commas(top.texts("split", [])))))
    if MODEL in split or not all(split):
        top.fail("split", "must name columns other than the model, such as variable or level.")
    for name in {*split} & {*map(fold_name, inputs.over)}:
        top.fail("split", f"keeps {name} apart, which input.over joins. Drop one.")
    return ("variable",) * (len(inputs.var) > 1 and "variable" not in split) + split


def _groupings(top: ConfigSection, split: Grouping) -> dict[str, Grouping]:
    written = top.values.get("groups", [])
    groupings: dict[str, Grouping] = {"": ()}
    for entry in written if isinstance(written, list) else [written]:
        names = split_commas(ConfigSection({"groups": entry}, top.file).texts("groups"))
        grouping = tuple(dict.fromkeys(map(fold_name, names)))
        if not grouping or MODEL in grouping:
            top.fail("groups", "must name columns other than the model, such as lead or station.")
        suffix = "_by_" + re.sub(r"[^\w-]+", "_", "_".join(grouping))[:100]
        grouping = tuple(name for name in grouping if name not in split)
        if groupings.setdefault(suffix, grouping) != grouping:
            top.fail("groups", f"has two entries whose tables would both be summary{suffix}.csv.")
    return groupings


def _calibration(section: ConfigSection, measures: list[ScoreMeasure]) -> CalibrationOptions:
    """Unless the table gives an event, it is that of the first Brier score."""
    section.check_keys("bins", "coverage", "above", "below")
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
    section: ConfigSection,
    baseline: str | None,
    procedure: InferenceOptions,
    measures: list[ScoreMeasure],
    skip: bool,
) -> NightlyGates:
    section.check_keys(*(field.name for field in fields(NightlyGates)), "margin")
    gates = NightlyGates(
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
        return replace(gates, fail_if=ComparisonGate.of(fail_if, baseline, procedure, margin))


def _duration(section: ConfigSection, key: str, zero: bool) -> timedelta | None:
    if key not in section:
        return None
    length = parse_duration(str(section.values[key]))
    if length is None or not (length or zero):
        section.fail(key, f"is {section.values[key]!r}, but must be {DURATION_FORM}.")
    return length
