"""One variable across its files: a slot for each time and level, with the members side by side."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcscore.columns.keys import first_duplicate
from fcscore.columns.times import start_of_period
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError
from fcscore.grids.keys import as_key, format_keys, number_combinations
from fcscore.grids.options import ISSUE, LEAD, LEVEL, MEMBER, TIME, GridOptions
from fcscore.grids.points import GridPoints
from fcscore.grids.reading import RecordRead, SlotRead
from fcscore.grids.regridding import positions_in
from fcscore.grids.stacks import FieldStack
from fcscore.grids.timing import END, PERIOD
from fcscore.grids.units import NO_CONVERSION, unit_conversion
from fcscore.io.grids.grib import MEMBER_TYPE
from fcscore.scores.arrays import Array

BY_FILE = "file"  # for --member-col
_CONTROL = "control"
_SORTS = {0: "_high", 2: "_negative"}  # of code table 4.6, each beside the next
_SUMMARY = re.compile(r"mean|median|spread|std|\bsd\b|avg", re.IGNORECASE)
_TIMES = (ISSUE, LEAD, TIME)
_NOT_OBSERVED = (ISSUE, LEAD, "expver")  # ERA5 has each time in one of its versions


@dataclass(eq=False)
class FieldSeries:
    """Of stacks that have the same points. Observations are `timed` by the valid time alone."""

    stacks: Sequence[FieldStack]
    options: GridOptions
    is_observation: bool = False
    keys: dict[str, Array] = field(init=False)  # for each slot
    period_hours: Array = field(init=False)  # in hours
    period_ends: Array = field(init=False)  # of the periods
    member_labels: Array = field(init=False)  # of the members, quantiles or thresholds
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._check_alike()
        counts = [len(stack.keys[PERIOD]) for stack in self.stacks]
        self._stack = np.repeat(np.arange(len(counts)), counts)
        self._record = np.concatenate([np.arange(count) for count in counts])
        keys = self._joined_keys()
        period, ends = keys.pop(PERIOD), keys.pop(END)
        if self.is_observation:
            keys = {name: own for name, own in keys.items() if name not in _NOT_OBSERVED}
        elif MEMBER in self.options.separate_keys and self.first.kind == MEMBER:
            keys[MEMBER] = self._record_labels()
        timed = np.ones(len(period), bool)
        for own in (keys[name] for name in _TIMES if name in keys):
            timed &= own == own
        if not timed.any():
            raise self.refusal("has no field with a time that can be read")
        self._stack, self._record, period = self._stack[timed], self._record[timed], period[timed]
        keys = {name: own[timed] for name, own in keys.items()}
        self._slot, first = number_combinations(keys.values(), len(period))
        self.keys, self.period_hours = (
            {name: own[first] for name, own in keys.items()},
            period[first],
        )
        self.period_ends = ends[timed][first]
        self._by_slot = np.argsort(self._slot, kind="stable")
        self._starts = np.searchsorted(self._slot[self._by_slot], np.arange(len(first) + 1))
        self._place_members()
        for stack in self.stacks:
            self.doubts += stack.doubts

    def __len__(self) -> int:
        return len(self.period_hours)

    @property
    def first(self) -> FieldStack:
        return self.stacks[0]

    @property
    def points(self) -> GridPoints:
        return self.first.points

    @property
    def name(self) -> str:
        return self.first.variable.name

    @property
    def file(self) -> str:
        return self.first.variable.file

    @property
    def units(self) -> str:
        return next(filter(None, (s.variable.attribute("units") for s in self.stacks)), "")

    @property
    def is_dated(self) -> bool:
        """Whether it has a valid time, and that is a date rather than a bare number."""
        return TIME in self.keys and self.keys[TIME].dtype.kind == "M"

    @property
    def all_names(self) -> str:
        """All that it is called."""
        variable = self.first.variable
        return " ".join(
            [self.name, *map(variable.attribute, ("standard_name", "long_name"))]
        ).lower()

    def refusal(self, text: str) -> DataError:
        return DataError(f"{self.file}: {self.name} {text}.")

    def _check_alike(self) -> None:
        first = self.first
        for stack in self.stacks[1:]:
            units = stack.variable.attribute("units")
            differences = {
                f"units ({self.units} and {units})": unit_conversion(units, self.units)
                != NO_CONVERSION,
                "axes of time": any((n in stack.keys) != (n in first.keys) for n in _TIMES)
                and not (self.is_observation and TIME in stack.keys and TIME in first.keys),
                "units of the lead": stack.lead_unit != first.lead_unit and not self.is_observation,
                "kinds of forecast": stack.kind != first.kind,
            }
            for what in (what for what, differs in differences.items() if differs):
                raise DataError(
                    f"{self.file} and {stack.variable.file} hold {self.name} with different "
                    f"{what}. Write them alike, or score them apart."
                )

    def _joined_keys(self) -> dict[str, Array]:
        keys = {}
        for name in dict.fromkeys(name for stack in self.stacks for name in stack.keys):
            if self.is_observation and name in _NOT_OBSERVED:
                continue
            known = [stack.keys[name] for stack in self.stacks if name in stack.keys]
            kinds = {own.dtype.kind for own in known}
            lacking = len(known) < len(self.stacks)
            if len(kinds) > 1 or (lacking and len(np.unique(np.concatenate(known))) > 1):
                raise self.refusal(f"does not have its {name} alike in all its files")
            keys[name] = np.concatenate(
                [s.keys.get(name, known[0][:1].repeat(len(s.keys[PERIOD]))) for s in self.stacks]
            )
        return keys

    def _record_labels(self) -> Array:
        shapes = [(len(stack.keys[PERIOD]), 1) for stack in self.stacks]
        return np.concatenate(list(map(np.broadcast_to, self._own_labels(), shapes))).ravel()

    def _own_labels(self) -> list[Array]:
        """Each stack's, as numbers unless some are words."""
        labels = [stack.member_labels for stack in self.stacks]
        if BY_FILE in self.options.member_col and not self.is_observation:
            return self._by_file()
        if told := self._by_sort():
            return told
        if all(own.dtype.kind == "f" for own in labels):
            blank = [s for s in self.stacks if np.isnan(s.member_labels).any()]
            if not blank or all(np.isnan(own).all() for own in labels):
                return labels
            if not self.options.member_col and not self.is_observation:
                self.doubts.append(
                    f"{blank[0].variable.file}: a field of {blank[0].variable.name} has no number, "
                    "and is taken as the control beside the numbered members. Confirm that with "
                    f"--member-col member, or leave it out with --where 'member!={_CONTROL}'."
                )
        return [
            np.where(np.isnan(own), _CONTROL, np.char.mod("%g", own))
            if own.dtype.kind == "f"
            else own
            for own in labels
        ]

    def _by_sort(self) -> list[Array] | None:
        """GRIB may give one number to two controls, or to a pair of opposite perturbations."""
        held = [stack.dataset.variables.get(MEMBER_TYPE) for stack in self.stacks]
        if self.first.kind != MEMBER or not all(held):
            return None
        pairs = [
            (s.member_labels, own.read_all()[:, None])
            for s, own in zip(self.stacks, held, strict=True)
            if own
        ]
        numbers, sorts = (np.concatenate(own) for own in zip(*pairs, strict=True))
        shared = {
            sort: np.intersect1d(numbers[sorts == sort], numbers[sorts == sort + 1])
            for sort in _SORTS
        }
        if not any(map(len, shared.values())):
            return None
        labels = []
        for numbers, sorts in pairs:
            own = np.where(np.isnan(numbers), _CONTROL, np.char.mod("%g", numbers))
            for sort, word in _SORTS.items():
                marked = (sorts == sort) & np.isin(numbers, shared[sort])
                own = np.char.add(own, np.where(marked, word, ""))
            labels.append(own)
        return labels

    def _by_file(self) -> list[Array]:
        """The files that hold a time are its members, in their order."""
        seen: dict[tuple[bytes, ...], int] = {}
        labels = []
        for stack in self.stacks:
            times = tuple(stack.keys[name].tobytes() for name in _TIMES if name in stack.keys)
            before = seen.get(times, 0)
            seen[times] = before + stack.array.depth
            labels.append(np.arange(before, seen[times], dtype=np.float64)[None])
        return labels

    def _place_members(self) -> None:
        labels = self._own_labels()
        if MEMBER in self.keys:
            labels = [np.full((1, 1), np.nan)] * len(labels)
        every = np.unique(np.concatenate([own.ravel() for own in labels]))
        kept = self._wanted(every)
        self.member_labels, places = every[kept], np.where(kept, np.cumsum(kept) - 1, -1)
        words = [own for own in self.member_labels.tolist() if _SUMMARY.search(str(own))]
        if words and len(self.member_labels) > len(words) and not self.options.member_col:
            self.doubts.append(
                f"{self.file}: {' and '.join(words)} of {self.name} count as members. Leave them "
                f"out with --where 'member!={','.join(words)}', or confirm with --member-col."
            )
        self._members = [places[np.searchsorted(every, own)] for own in labels]
        self._copy: Array | None = None  # for each record, how many of its slot came before it
        single = len(self.member_labels) == 1 and all(
            stack.array.depth == 1 for stack in self.stacks
        )
        if self.is_observation and single and TIME in self.keys and len(self._slot) > len(self):
            self._copy = np.argsort(self._by_slot) - self._starts[self._slot]
            self.counts = np.ones(len(self), int)
            return
        filled = np.zeros((len(self), len(self.member_labels)), bool)
        ends = np.searchsorted(self._stack, np.arange(len(self.stacks) + 1))
        for number in range(len(self.stacks)):
            own = slice(ends[number], ends[number + 1])
            members = self._members_of(number, self._record[own])
            cells = (self._slot[own, None] * len(self.member_labels) + members)[members >= 0]
            repeat = first_duplicate(cells, filled.size) if len(cells) else None
            if repeat or filled.flat[cells].any():
                cell = cells[repeat[1] if repeat else np.argmax(filled.flat[cells])]
                raise self._twice(number, *divmod(int(cell), len(self.member_labels)))
            filled.flat[cells] = True
        self.counts = filled.sum(axis=1)

    def _wanted(self, labels: Array) -> Array:
        kept = np.ones(len(labels), bool)
        if self.is_observation or self.first.kind != MEMBER or MEMBER in self.keys:
            return kept
        key = as_key(labels)
        for condition in (own for own in self.options.conditions if own.column == MEMBER):
            condition = condition.bind(KeyReader(), condition.is_ordering, None)
            kept &= condition.holds(key)
            seen = {text for *_, text in condition.seen_values(key)}
            self.doubts += [
                f"--where '{condition.source}': {self.file} has no member {text}."
                for text in condition.texts
                if text not in seen and not condition.is_ordering
            ]
            if not kept.any():
                raise self.refusal(f"has no member that passes --where '{condition.source}'")
        return kept

    def _members_of(self, stack: int, records: Array) -> Array:
        own = self._members[stack]
        return own[records] if len(own) > 1 else np.broadcast_to(own, (len(records), own.shape[1]))

    def _twice(self, stack: int, slot: int, member: int) -> DataError:
        holders = [
            self.stacks[n].variable.file for n in (self.stacks_holding(np.array([slot]))[0], stack)
        ]
        label = format_keys({self.first.kind: self.member_labels}, member)
        remedy = (
            "Keep one of them."
            if self.is_observation or holders[0] == holders[1]
            else f"Keep one of them. If each file is a member, pass --member-col {BY_FILE}; if "
            "each is a model, name them one by one."
        )
        if self.options.duplicates == "newest":
            remedy = f"--duplicates newest applies to tables, not to grids. {remedy}"
        return DataError(
            f"{' and '.join(dict.fromkeys(holders))}: {self.name} has two fields for "
            f"{', '.join(filter(None, [format_keys(self.keys, slot), label])) or 'one case'}. "
            + remedy
        )

    def _entries(self, slots: Array) -> Array:
        counts = self._starts[slots + 1] - self._starts[slots]
        offsets = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return self._by_slot[np.repeat(self._starts[slots], counts) + offsets]

    def stacks_holding(self, slots: Array) -> list[int]:
        """The stacks that hold these slots."""
        return np.unique(self._stack[self._entries(slots[slots >= 0])]).tolist()

    def links(self) -> tuple[Array, Array]:
        """Each record's slot and stack."""
        return self._slot, self._stack

    def storage(self, slots: Array) -> tuple[Array, Array]:
        """For each slot, a number for the chunk of its first record, and that record."""
        first = self._by_slot[self._starts[slots]]
        stacks, records = self._stack[first], self._record[first]
        chunks = stacks << 40
        for number in np.unique(stacks).tolist():
            slab, own = self.stacks[number].array, stacks == number
            places = np.unravel_index(records[own], slab.shape)
            corner = tuple(at // size * size for at, size in zip(places, slab.chunks, strict=True))
            chunks[own] += np.ravel_multi_index(corner, slab.shape)
        return chunks, records

    def plan_read(self, slots: Array) -> SlotRead:
        """`slots` may repeat, and -1 stands for one that is not there."""
        known, first = np.unique(slots, return_index=True)
        distinct = slots[np.sort(first[known >= 0])]
        entries = self._entries(distinct)
        reads = []
        for number in np.unique(self._stack[entries]).tolist():
            own = entries[self._stack[entries] == number]
            members = self._members_of(number, self._record[own])
            members = members if self._copy is None else self._copy[own, None]
            own, members = own[used := (members >= 0).any(axis=1)], members[used]
            if len(own):
                at = positions_in(distinct, self._slot[own])
                reads.append(RecordRead(self.stacks[number].array, self._record[own], at, members))
        if self._copy is None:
            return SlotRead(
                reads, len(self.member_labels), len(distinct), positions_in(distinct, slots)
            )
        depth = int(self._copy[entries].max(initial=0)) + 1
        keys = {name: own[distinct] for name, own in self.keys.items()}
        return SlotRead(reads, depth, len(distinct), positions_in(distinct, slots), keys)

    def find_slots(
        self,
        wanted: Mapping[str, Array],
        count: int,
        match: str | None = None,
        times: Array | None = None,
    ) -> Array:
        """The slot that has these keys, or -1. With `match`, times meet in that period.

        `times` stand in for the slots' own.
        """
        keys = self.keys if times is None else self.keys | {TIME: times}
        both = {name: np.concatenate([keys[name], own]) for name, own in wanted.items()}
        if match and TIME in both and both[TIME].dtype.kind == "M":
            both[TIME] = start_of_period(match, both[TIME], self.options.timezone)
        ids = number_combinations(both.values(), len(self) + count)[0]
        own, theirs = ids[: len(self)], ids[len(self) :]
        needed = np.flatnonzero(np.isin(own, theirs))
        if len(needed) and (repeat := first_duplicate(own[needed], len(ids))):
            first, second = (format_keys(self.keys, int(needed[row])) for row in repeat)
            remedy = (
                f"--match {match} needs one in each" if match else f"Keep one {LEVEL} or other axis"
            )
            raise self.refusal(f"has two fields for one forecast: {first} and {second}. {remedy}")
        return positions_in(own, theirs)
