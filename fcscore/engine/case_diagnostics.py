"""Counting what happened to the cases, and turning the counts into warnings or an error."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fcscore.cases import deduplication, skipped_kinds
from fcscore.cases.assemble import Cases
from fcscore.cases.plan import RunPlan
from fcscore.columns.decoder import ROW_BITS
from fcscore.columns.keys import describe_keys, take_keys
from fcscore.columns.names import MODEL
from fcscore.columns.where import SeenValue
from fcscore.diagnostics import DataError
from fcscore.diagnostics.temporary import as_doubt, as_warning
from fcscore.engine import doubts
from fcscore.engine.case_counts import CaseCounts, CountAxes
from fcscore.io.tables.base import RowLocator
from fcscore.schema.checks.evidence import SAMPLE_SIZE, CaseSample
from fcscore.scores.arrays import Array, Mask

SCORED = "scored"
UNOBSERVED = "no observation"
INCOMPLETE = "missing forecast"
INVALID = "invalid"
UNDEFINED = "undefined"
INFINITE = "infinite"
CAUTION = "caution"
PARTIAL = "partial"
DOUBTED = "doubted"
REPLACED, UNEXPLAINED = "replaced", "replaced, and not known as a new version"

CASE_STATUSES = (SCORED, UNOBSERVED, INCOMPLETE, INVALID)  # each case has one
MEMBERS, ENSEMBLES = "members", "ensembles"  # further counts of a census
MAX_INVALID_EXAMPLES = 10

_LOG = logging.getLogger(__name__)
_FEW_INVALID = "Fix the rows, or pass --skip-invalid to leave them out."
_MISREAD = (
    "So many suggest that the table is misread; `fcscore check` shows how it is. Probabilities "
    "run from 0 to 1, not in percent, and a value that is exceeded with a chance of 90% is "
    "--quantiles NAME=0.1. Leaving them out, with --skip-invalid, would bias the result."
)


@dataclass(frozen=True)
class CaseReference:
    order: int
    origin: RowLocator
    text: str

    @property
    def place(self) -> str:
        return self.origin.locate(self.order % (1 << ROW_BITS))


Finding = tuple[str, str, str]  # the model, what happened, and in which words


@dataclass
class CaseDiagnostics:
    counts: Counter[Finding] = field(default_factory=Counter)
    examples: dict[Finding, CaseReference] = field(default_factory=dict)  # the first of each
    invalid_examples: list[CaseReference] = field(default_factory=list)  # the first invalid cases
    sources: dict[str, int] = field(default_factory=dict)  # each model's first source
    ensemble_sizes: dict[str, set[int]] = field(default_factory=dict)  # each model's ensemble sizes
    quantile_levels: dict[str, set[tuple[float, ...]]] = field(
        default_factory=dict
    )  # and sets of levels
    components: set[int] = field(default_factory=set)  # the largest case of each block
    component_sets: set[int] = field(default_factory=set)
    warnings: dict[str, None] = field(default_factory=dict)  # the readers' doubts
    samples: dict[doubts.SampleKey, list[CaseSample]] = field(default_factory=dict)
    sightings: set[SeenValue] = field(default_factory=set)
    sent: dict[skipped_kinds.RowKind, list[Array]] = field(default_factory=dict)  # hashes of cases
    axes: CountAxes | None = None  # by which to take a census, if one is wanted
    case_counts: CaseCounts = field(default_factory=CaseCounts)

    def note_sent(self, found: Iterable[tuple[skipped_kinds.RowKind, Array]]) -> None:
        for what, hashes in found:
            self.sent.setdefault(what, []).append(hashes)

    def note(
        self,
        cases: Cases,
        concerned: Mask,
        what: str,
        words: str = "",
        detail: Callable[[int], str] | None = None,
    ) -> None:
        """Count some of a block's cases, and keep the first for each model as an example."""
        if not concerned.any():
            return
        if self.axes and what in CASE_STATUSES:
            keys = cases.keys if concerned.all() else take_keys(cases.keys, concerned)
            self.case_counts.count(what, self.axes, keys, cases.identity)
        key = cases.keys[MODEL]
        for entry, model in enumerate(key.texts()):
            own = concerned if key.size == 1 else concerned & (key.codes == entry)
            if count := int(np.count_nonzero(own)):
                self.counts[model, what, words] += count
                if what != SCORED:
                    example = case_reference(cases, first := int(np.argmax(own)))
                    if detail and (more := detail(first)):
                        example = replace(example, text=f"{example.text}: {more}".lstrip(": "))
                    self.examples.setdefault((model, what, words), example)

    def merge(self, other: CaseDiagnostics) -> None:
        self.counts.update(other.counts)
        self.case_counts.merge(other.case_counts)
        for finding, example in other.examples.items():
            if finding not in self.examples or example.order < self.examples[finding].order:
                self.examples[finding] = example
        self.invalid_examples = sorted(
            self.invalid_examples + other.invalid_examples, key=lambda e: e.order
        )[:MAX_INVALID_EXAMPLES]
        self.sources = other.sources | self.sources
        for model, sizes in other.ensemble_sizes.items():
            self.ensemble_sizes.setdefault(model, set()).update(sizes)
        for model, levels in other.quantile_levels.items():
            self.quantile_levels.setdefault(model, set()).update(levels)
        self.components |= other.components
        self.component_sets = set(sorted(self.component_sets | other.component_sets)[:2])
        self.warnings |= other.warnings
        self.sightings |= other.sightings
        self.note_sent((what, hashes) for what, own in other.sent.items() for hashes in own)
        for form, theirs in other.samples.items():
            own = self.samples.setdefault(form, [])
            own += theirs
            if len(own) > 256 or sum(map(len, own)) > 4 * SAMPLE_SIZE:
                own[:] = [CaseSample.merged(own)]

    @property
    def models(self) -> list[str]:
        """The models that have a scored case: in the order of the sources, and then by name."""
        return [model for model in self.all_models if self.count(SCORED, model)]

    @property
    def all_models(self) -> list[str]:
        return sorted(self.sources, key=lambda model: (self.sources[model], model))

    def count(self, what: str, model: str | None = None) -> int:
        return sum(n for (m, w, _), n in self.counts.items() if w == what and model in (None, m))

    def total(self, model: str | None = None) -> int:
        return sum(self.count(what, model) for what in CASE_STATUSES)

    def conclude(self, plan: RunPlan, further: Iterable[str] = ()) -> list[str]:
        """The warnings for a run that stands, with `further` doubts among them.

        Raises a DataError for one that does not.
        """
        invalid = self.count(INVALID)
        if invalid and not plan.inputs.skip_invalid:
            raise DataError(
                f"{self.invalid_examples[0].place}: {self.invalid_examples[0].text} "
                f"({_counted(invalid, 'such case')}).\n"
                + (_MISREAD if 4 * invalid > self.total() >= 12 else _FEW_INVALID)
            )
        if not self.count(SCORED):
            raise self.nothing_scored_error(plan)
        found = [
            *plan.doubts,
            *(plan.observations.warnings if plan.observations else ()),
            *self.warnings,
            *doubts.case_doubts(plan, self.samples, self.sightings),
            *skipped_kinds.skipped_kind_doubts(self.sent, plan.schema),
            *self._doubted(),
            *deduplication.mass_replacement_doubts(
                self.count(UNEXPLAINED), self.total(), "forecasts"
            ),
            *further,
        ]
        if replaced := self.count(REPLACED):
            _LOG.info("Forecasts that newer ones replace: %d.", replaced)
        warnings = [*plan.schema.warnings, *plan.inputs.policy.apply(map(as_doubt, found))]
        if len(self.component_sets) > 1:
            warnings.append(
                f"The cases do not all have the same values of {' and '.join(plan.inputs.over)}, "
                "so their scores are of different things. Keep one set of them with --where."
            )
        for what in (UNOBSERVED, INCOMPLETE, UNDEFINED, INVALID, INFINITE, CAUTION, PARTIAL):
            for words in sorted({words for _, own, words in self.counts if own == what}, key=str):
                message = self._message(what, words)
                if plan.inputs.strict and what in (UNOBSERVED, INCOMPLETE, UNDEFINED, PARTIAL):
                    fate = "leave them out" if what in _LEFT_OUT else "score them as they are"
                    raise DataError(f"{message} Mend that, or drop --strict to {fate}.")
                warnings.append(
                    message + (" Such cases are left out." if what in _LEFT_OUT else "")
                )
        return plan.inputs.policy.visible(map(as_warning, warnings))

    def _doubted(self) -> Iterator[str]:
        for words in sorted({words for _, what, words in self.counts if what == DOUBTED}):
            own = [finding for finding in self.examples if finding[1:] == (DOUBTED, words)]
            first = min(map(self.examples.__getitem__, own), key=lambda example: example.order)
            count = sum(self.counts[finding] for finding in own)
            yield (
                f"{_counted(count, 'case')} {'has' if count == 1 else 'have'} {words}. The first "
                f"is {first.place} ({first.text})."
            )

    def _message(self, what: str, words: str) -> str:
        counts = {m: n for m in self.all_models if (n := self.counts[m, what, words])}
        first = min((self.examples[model, what, words] for model in counts), key=lambda e: e.order)
        count = sum(counts.values())
        cases = f"{count:,} of {_counted(self.total(), 'case')}"
        if len(self.sources) > 1:
            shares = [f"{model}: {n:,}" for model, n in counts.items()]
            cases += f" ({', '.join(shares[:6])}{', ...' if len(shares) > 6 else ''})"
        where = f"{first.place}{f' ({first.text})' if first.text else ''}"
        if what == INVALID:
            where = f"{self.invalid_examples[0].place}: {self.invalid_examples[0].text}"
        have = "has" if count == 1 else "have"
        said = {
            UNOBSERVED: f"{cases} {have} no observation",
            INCOMPLETE: f"{cases} {have} {words}",
            INVALID: f"{cases} {'is' if count == 1 else 'are'} invalid",
            UNDEFINED: f"{cases} {have} no {words}",
            INFINITE: f"{cases} {have} an infinite {words}, which stays in the mean",
            PARTIAL: f"{cases} {have} fewer quantile levels than others, so the mean mixes {words} "
            "over unlike levels; --level chooses some that all have",
            CAUTION: f"{cases}: {words}",
        }[what]
        return f"{said}. The first is {where}."

    def nothing_scored_error(self, plan: RunPlan, model: str | None = None) -> DataError:
        """Why no case is left, of one model or of all."""
        columns = plan.tables[0].columns
        findings = [f for f in self.examples if model in (None, f[0])]
        unobserved = [self.examples[f] for f in findings if f[1] == UNOBSERVED]
        others = [f for f in findings if f[1] in (INCOMPLETE, INVALID, UNDEFINED)]
        gaps = getattr(columns.table, "always_missing", None) if plan.inputs.over else None
        hint = f"\n{gap}" if gaps and (gap := gaps()) else ""
        if others:
            return DataError(f"No case can be scored: {self._message(*others[0][1:])}{hint}")
        if unobserved and (observations := plan.observations):
            join = next(r.spec.join for r in plan.tables if r.spec.join is not None)
            keys = {name: observations.rows.keys[name] for name in join}
            evident = doubts.case_doubts(plan, self.samples, self.sightings)
            return DataError(
                f"No forecast matches an observation on {', '.join(map(plan.title, join))}.\n"
                f"  {unobserved[0].place}: {unobserved[0].text}\n"
                f"  {observations.rows.place(0)}: {describe_keys(keys, 0)}\n"
                "Check that the files cover the same cases, or choose the columns to match on "
                "with --key. If a lead is to be added to a time, pass --issue-time and --lead. If "
                "times differ within a day or a month, pass --match."
                + "".join(f"\n{doubt}" for doubt in evident[:3])
            )
        if unobserved:
            return DataError(f"No case can be scored: {self._message(UNOBSERVED, '')}{hint}")
        if plan.inputs.where:
            filters = " and ".join(f"'{text}'" for text in plan.inputs.where)
            return DataError(f"No case of {columns.name} passes --where {filters}.")
        return DataError(f"{columns.name} has no rows of forecasts.")


_LEFT_OUT = (UNOBSERVED, INCOMPLETE, UNDEFINED, INVALID)


def case_reference(cases: Cases, case: int, text: str | None = None) -> CaseReference:
    """A case's place, with its identity unless other words are given."""
    order = int(cases.first_rows.order[case])
    if text is None:
        text = describe_keys({name: cases.keys[name] for name in cases.identity}, case)
    return CaseReference(order, cases.first_rows.origins[order >> ROW_BITS], text)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
