"""Telling from its columns what a table holds. Two readings are never guessed between."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from fcscore.cases import numbered_columns
from fcscore.cases.layouts.base import Layout
from fcscore.cases.layouts.ensembles import LongEnsemble, WideEnsemble
from fcscore.cases.layouts.mixed import OUTPUT_ID, OUTPUT_TYPE, VALUE, Choice, Hubverse, SideBySide
from fcscore.cases.layouts.quantiles import LongCdf, LongQuantiles, WideCdf, WideQuantiles
from fcscore.cases.layouts.simple import Events, LongCategories, Points, StoredScores
from fcscore.cases.parameter_columns import (
    FamilyOptions,
    Incomplete,
    fitting_families,
    parameter_layout,
)
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError, UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.names import fold
from fcscore.scores.registry import SCORES

_SUMMARY = re.compile(r"(.*[_. -]|ens)?(mean|median|min|max|sd|std|var|spread)")
_PARAMETER_STEMS = ("scale", "shape", "sigma", "sd")  # of a two-piece or a beta distribution
_LONE_MEMBER_STEMS = ("m", "member", "mem", "ens")
SCORE_COLUMNS = {name for score in SCORES.values() for name in (score.name, *score.parts)}


Offer = dict[str, set[str]]  # a hub model's output types, each with its targets


class Need(Protocol):
    """What the planner must know of a score, or of anything else that is measured on cases."""

    @property
    def name(self) -> str: ...

    @property
    def kinds(self) -> Sequence[str]:
        """The kinds of forecast that it takes, the most suitable first."""

    @property
    def columns(self) -> Sequence[str]:
        """The per-case columns that it gives."""

    def check(self, kind: Any) -> None:
        """Raise a UsageError if its settings do not suit that kind."""


@dataclass
class Detector:
    inputs: Inputs
    needs: Sequence[Need]
    families: FamilyOptions
    cautions: list[str]

    def layout(self, columns: Columns, reserved: Collection[str], types: Offer) -> Layout:
        """`reserved` columns have another role."""
        free = [name for name in columns if name not in reserved]
        if is_hubverse(columns):
            return self._hubverse(types)
        if chosen := self._chosen(columns, free):
            return chosen
        incomplete = None
        try:
            if parameters := parameter_layout(columns, free, self.families):
                return parameters
        except Incomplete as error:
            incomplete = error
        if is_verif(columns):
            return self._verif(columns, free)
        readings = self._long(columns, free) or self._wide(columns, free)
        if incomplete and not any(incomplete.found.isdisjoint(r.numbers()) for r in readings):
            if not (incomplete.found or readings) and columns.among(names.OBSERVATIONS):
                return self._stored(columns) or self._fail(self._unrecognised(columns, free))
            return self._stored(columns) or self._fail(incomplete)
        if not readings:
            return self._stored(columns) or self._fail(self._unrecognised(columns, free))
        if len(readings) > 1:
            readings = [
                r for r in readings if all(self._takes(n, r) for n in self.needs)
            ] or readings
        if len(readings) > 1:
            raise self._ambiguous(columns, readings, free)
        return readings[0]

    def _takes(self, need: Need, layout: Layout) -> bool:
        return layout.kind in self._kinds(need)

    def _kinds(self, need: Need) -> Sequence[str]:
        return ("ensemble", "point") if self.inputs.over else need.kinds

    @staticmethod
    def _fail(error: Exception) -> Layout:
        raise error from None

    def _chosen(self, columns: Columns, free: list[str]) -> Layout | None:
        """The layout that an option names, in a table that has those columns."""
        inputs = self.inputs
        weights = columns.matching(inputs.member_weights) if inputs.member_weights else []
        usable = [name for name in free if name not in weights]
        named = fold(inputs.forecast_col or "")
        value = next((name for name in (named, *names.VALUES) if name in free), None)

        def labels_rows(found: list[str]) -> bool:
            lone = len(found) == 1 and not numbered_columns.stems(found)
            return lone and value not in (None, found[0]) and columns.types[found[0]] != "list"

        if inputs.members and (found := self._matching(columns, inputs.members, usable)):
            if value and labels_rows(found):
                return LongEnsemble(found[0], value, next(iter(weights), None), bool(inputs.over))
            return self._ensemble(columns, _in_order(found), free)
        if inputs.quantiles and (found := self._matching(columns, inputs.quantiles, usable)):
            if value and labels_rows(found):
                return LongQuantiles(found[0], value)
            return numbered_columns.quantile_layout(columns, found)
        if named in columns:
            readings = self._long(columns, free, named) or [self._point(named)]
            if len(readings) > 1:
                raise self._ambiguous(columns, readings, free)
            return readings[0]
        return None

    def _matching(self, columns: Columns, patterns: str, usable: list[str]) -> list[str]:
        """A wildcard such as m* is not meant to take in the month, or the members' mean."""
        spelled = [fold(pattern) for pattern in patterns.split(",")]
        found = []
        for name in filter(usable.__contains__, columns.matching(patterns)):
            label = name in (*names.DATE_PARTS, *names.COORDINATES) or names.is_lead(name)
            numbers = columns.mostly_numbers(name) or columns.types[name] == "list"
            if name not in spelled and _SUMMARY.fullmatch(name):
                self.cautions.append(
                    f"{columns.name}: '{patterns}' also matches {columns.actual[name]}, which is "
                    "left out. To take it in, add its name after a comma."
                )
            elif name in spelled or (numbers and not label):
                found.append(name)
        return found

    def _long(self, columns: Columns, free: list[str], value: str | None = None) -> list[Layout]:
        def among(known: Sequence[str]) -> list[str]:
            return [name for name in known if name in free]

        values = (
            [value] if value else [v for v in among(names.VALUES) if columns.types[v] != "list"]
        )
        values = [v for v in values if v == value or v == "value" or columns.numeric(v)] or values
        probs = [value] if value else among(names.PROBABILITIES) or values
        named = self.inputs.member_weights
        weights = columns.matching(named) if named else among(names.MEMBER_WEIGHTS)
        joint = self.inputs.over is not None
        readings: list[Layout] = []
        for label in among(names.MEMBERS):
            readings += [LongEnsemble(label, v, next(iter(weights), None), joint) for v in values]
        readings += [LongQuantiles(label, v) for label in among(names.LEVELS) for v in values]
        # Beside members or levels, a category is one more thing that tells cases apart.
        return readings or [
            LongCategories(c, p)
            for c in among(names.CATEGORIES)
            for p in probs
            if self._categorical(p)
        ]

    def _categorical(self, value: str) -> bool:
        """A category column beside plain values may be no more than a label of point forecasts."""
        return value in names.PROBABILITIES or all("point" not in need.kinds for need in self.needs)

    def _wide(self, columns: Columns, free: list[str]) -> list[Layout]:
        weights = columns.matching(self.inputs.member_weights or "")
        free = [name for name in free if name not in weights]
        lists = [name for name in free if columns.types[name] == "list"]
        readings: list[Layout] = [self._ensemble(columns, [name], free) for name in lists]
        free = [name for name in free if columns.types[name] not in ("list", "time", "duration")]
        if quantiles := numbered_columns.named_as_quantiles(free):
            readings.append(numbered_columns.quantile_layout(columns, quantiles))
            if numbered_columns.could_be_members(quantiles):
                readings.append(WideEnsemble(tuple(quantiles)))
        stems = numbered_columns.stems(name for name in free if name not in quantiles)
        for stem, own in stems.items():
            members, numbers = list(own), list(own.values())
            if stem == "w" and list(stems.get("m", {}).values()) == numbers:
                continue
            if stem in _PARAMETER_STEMS and numbers == [1, 2]:
                continue
            if not any(map(columns.numeric, members)) or (
                len(own) < 2 and stem not in _LONE_MEMBER_STEMS
            ):
                continue
            readings.append(self._ensemble(columns, members, free))
            if numbered_columns.could_be_quantiles(stem, numbers):
                readings.append(numbered_columns.quantile_layout(columns, members))
        readings += [Events(name) for name in names.PROBABILITIES if name in free]
        points = [name for name in names.VALUES if name in free]
        points = [name for name in points if columns.numeric(name)] or ([] if readings else points)
        return readings + [self._point(name) for name in points]

    def _ensemble(self, columns: Columns, members: list[str], free: list[str]) -> WideEnsemble:
        if self.inputs.member_weights:
            weights = _in_order(columns.matching(self.inputs.member_weights))
            if weights and len(weights) != len(members):
                raise DataError(
                    f"{columns.name}: --member-weights matches {len(weights)} columns, but there "
                    f"are {len(members)} members. Give one weight for each."
                )
            return WideEnsemble(tuple(members), tuple(weights))
        paired = [re.sub(r"^m(?=[._ -]?[0-9])", "w", name) for name in members]
        has_weights = all(w != m and w in free for w, m in zip(paired, members, strict=True))
        return WideEnsemble(tuple(members), tuple(paired) if has_weights else ())

    def _point(self, column: str) -> Layout:
        """scoringutils gives an event's probability the name that it gives a point forecast."""

        def suits(kind: str) -> bool:
            try:
                for need in self.needs:
                    need.check(kind)
            except UsageError:
                return False
            return all(kind in need.kinds for need in self.needs)

        return Events(column) if suits("event") and not suits("point") else Points(column)

    def _stored(self, columns: Columns) -> Layout | None:
        if not columns.among(SCORE_COLUMNS):
            return None
        if lacking := [
            need.name for need in self.needs if need.columns and fold(need.name) not in columns
        ]:
            raise DataError(
                f"{columns.name} holds the per-case scores "
                f"{columns.listed(n for n in columns if n in SCORES)}, but not {lacking[0]}. "
                "Choose one of those with --score, or pass the forecasts themselves."
            )
        wanted = columns.among(fold(column) for need in self.needs for column in need.columns)
        others = [name for name in columns if name in SCORE_COLUMNS and name not in wanted]
        return StoredScores(tuple(wanted or others), tuple(others))

    def _choose(self, offered: dict[str, Layout]) -> tuple[Choice, ...]:
        """Give each score the most suitable of the kinds on offer."""
        taken: dict[str, set[str]] = {}
        for need in self.needs:
            kinds = list(self._kinds(need))
            last_resort = {"ae": "mean", "se": "median"}.get(getattr(need, "score_name", ""))
            ranked = sorted(
                (name == last_resort, kinds.index(layout.kind), i, name)
                for i, (name, layout) in enumerate(offered.items())
                if layout.kind in kinds
            )
            if ranked:
                taken.setdefault(ranked[0][-1], set()).add(need.name)
        return tuple(Choice(offered[name], frozenset(own), name) for name, own in taken.items())

    def _hubverse(self, types: Offer) -> Layout:
        layouts: dict[str, Layout] = {
            "quantile": LongQuantiles(OUTPUT_ID, VALUE),
            "sample": LongEnsemble(OUTPUT_ID, VALUE, joint=self.inputs.over is not None),
            "median": Points(VALUE),
            "mean": Points(VALUE),
            "pmf": LongCategories(OUTPUT_ID, VALUE),
            "cdf": LongCdf(OUTPUT_ID, VALUE),
        }
        offered = {name: layouts[name] for name in layouts if name in types}
        choices = self._choose(offered)
        for choice in choices:
            taken = types[choice.output_type]
            for need in (need for need in self.needs if need.name in choice.measures):
                fitting = [name for name, layout in offered.items() if self._takes(need, layout)]
                if need.columns and (
                    passed := set().union(*map(types.__getitem__, fitting)) - taken
                ):
                    self.cautions.append(
                        f"{need.name} is taken from the {choice.output_type} rows, which forecast "
                        f"{' and '.join(sorted(taken))} and not {' or '.join(sorted(passed))}. "
                        "Choose with --where 'target=NAME'."
                    )
        return Hubverse(choices)

    def _verif(self, columns: Columns, free: list[str]) -> Layout:
        def numbered(letter: str) -> dict[str, float]:
            own = {n: float(n[1:]) for n in free if re.fullmatch(rf"{letter}-?[0-9]*\.?[0-9]+", n)}
            return dict(sorted(own.items(), key=lambda item: item[1]))

        offered: dict[str, Layout] = {"fcst": Points("fcst")}
        if members := numbered("e"):
            offered["e"] = WideEnsemble(tuple(members))
        if numbered("q"):
            offered["q"] = numbered_columns.quantile_layout(columns, list(numbered("q")))
        if thresholds := numbered("p"):
            offered["p"] = WideCdf(tuple(thresholds), tuple(thresholds.values()))
        forecasts = [name for layout in offered.values() for name in layout.numbers()]
        return SideBySide(self._choose(offered), (*forecasts, "pit"))

    def _unrecognised(self, columns: Columns, free: list[str]) -> Exception:
        if families := fitting_families(columns, free):
            return UsageError(
                f"{columns.name} holds parameters, but of which family? Pass --family, "
                f"with one of {', '.join(families)}; `fcscore families` describes them."
            )
        return DataError(
            f"{columns.name}: no forecast among its columns, {columns.listed()}. Name the "
            "parameters with --family and --param, the members with --members, the quantiles "
            "with --quantiles, or the column of values with --forecast-col. If these are the "
            "observations, put them after the forecasts, or after --obs in compare and rank."
        )

    def _ambiguous(self, columns: Columns, readings: list[Layout], free: list[str]) -> Exception:
        def settle(layout: Layout) -> str:
            read = list(layout.numbers())
            if layout.long:
                others = {c for r in readings for c in r.labels()} - set(layout.labels())
                return f"--id {','.join(sorted(others))}" if others else f"--forecast-col {read[0]}"
            if isinstance(layout, Points):
                return f"--forecast-col {read[0]}"
            pattern = re.sub(r"(0_)?[0-9.]+%?$", "*", read[0]) if len(read) > 1 else read[0]
            option = "--quantiles" if isinstance(layout, WideQuantiles) else "--members"
            return f"{option} '{'[0-9]*' if pattern == '*' else pattern}'"

        ways = [
            f"{r.title} in {columns.listed([*r.labels(), *r.numbers()])} ({settle(r)})"
            for r in readings
        ]
        if families := fitting_families(columns, free):
            ways.append(f"parameters (--family {families[0]})")
        return DataError(
            f"{columns.name} can be read as {' or as '.join(ways)}. Pass one of those options."
        )


def is_hubverse(columns: Columns) -> bool:
    return all(name in columns for name in (OUTPUT_TYPE, OUTPUT_ID, VALUE))


def is_verif(columns: Columns) -> bool:
    timed = columns.among(("date", "unixtime")) and columns.among(("leadtime", "offset"))
    return (
        bool(timed) and "fcst" in columns and "obs" in columns and not columns.among(names.MEMBERS)
    )


def _in_order(members: list[str]) -> list[str]:
    """By their numbers, so that files whose columns differ in order read alike."""
    numbers = {n: i for own in numbered_columns.stems(members).values() for n, i in own.items()}
    return sorted(members, key=lambda name: (numbers.get(name, -1), name))
