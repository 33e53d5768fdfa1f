"""Laying the per-case scores of several models side by side, in bounded memory."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases.block import SCALE_COLUMN, Block, Collector, ratio_weight_column, score_weights
from fcscore.columns.keys import (
    NULL_TOKEN,
    Codebook,
    Keys,
    combine_codes,
    describe_keys,
    factorize,
    rows_by_code,
)
from fcscore.diagnostics import DataError, UsageError
from fcscore.engine.block_keys import BlockKeys, count_combinations, find_duplicate
from fcscore.engine.spill import SpillHandle, SpillStore, pack
from fcscore.scores.arrays import Array
from fcscore.scores.pooling import Pooling

JoinKeys = frozenset[str] | None  # the keys that some pairs meet on, or None for all the keys
CASES_AT_ONCE = 3 << 20
_OBS, _WEIGHT = " obs", " weight"  # no score's name starts with a space
_THRESHOLD = " threshold "


@dataclass(frozen=True)
class StoredBlock:
    """One model's cases from one block."""

    model: str
    identity: frozenset[str]
    block_keys: BlockKeys
    values: SpillHandle


@dataclass(frozen=True)
class _BlockPacker:
    scores: tuple[str, ...]
    by: tuple[str, ...]
    check_obs: bool

    def __call__(self, block: Block) -> list[StoredBlock]:
        stored = []
        for model, own in block.by_model():
            values = {name: own.columns[name] for name in self.scores}
            riders = (SCALE_COLUMN, *map(ratio_weight_column, self.scores))
            values |= {name: own.columns[name] for name in riders if name in own.columns}
            if self.check_obs and own.y.ndim == 1:
                with np.errstate(over="ignore"):
                    values[_OBS] = own.y.astype(np.float32)
            with np.errstate(over="ignore"):
                values |= {
                    _THRESHOLD + name: np.broadcast_to(each, len(own)).astype(np.float32)
                    for name, each in own.thresholds.items()
                }
            if own.weight is not None:
                values[_WEIGHT] = own.weight
            keys = {n: own.keys[n].compact() for n in (*own.identity, *self.by) if n in own.keys}
            stored.append(
                StoredBlock(
                    model, frozenset(own.identity), BlockKeys.of(keys, len(own)), pack(values)
                )
            )
        return stored


@dataclass(frozen=True)
class AlignedChunk:
    """Cases of one group in the order of time. A large group comes in several stretches."""

    group: tuple[int, ...]  # the entry of each --by key in its codebook
    times: Array  # numbers that rise with time
    scores: dict[str, Array]  # (models, cases), NaN where a model lacks the case
    weight: Array | None
    sizes: dict[str, Array]  # the columns that further weight the cases of a ratio

    def weights(self, score: str) -> Array | None:
        return score_weights(score, self.sizes, self.weight)


@dataclass(frozen=True)
class ModelCases:
    """Cases of one model, in the numbering that all share."""

    model: int
    codes: dict[str, Array]
    values: dict[str, Array]

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def take(self, cases: Array) -> ModelCases:
        codes = {name: own[cases] for name, own in self.codes.items()}
        return ModelCases(
            self.model, codes, {name: own[cases] for name, own in self.values.items()}
        )


class CaseStore(Collector):
    """Keeps every case's scores. With `check_obs`, the models must agree on the observations."""

    def __init__(
        self, scores: Mapping[str, Pooling], by: Sequence[str], check_obs: bool, shelf: SpillStore
    ) -> None:
        self._packer = _BlockPacker(tuple(scores), tuple(by), check_obs)
        self._poolings, self._shelf = scores, shelf
        self._stored: dict[str, list[StoredBlock]] = defaultdict(list)
        self.codebooks: dict[str, Codebook] = {}
        self._known: dict[tuple[tuple[str, ...], frozenset[str]], dict[str, set[str]]] = {}
        self._met: dict[int, Array] = {}  # of each model that lacks a key, the cases in use
        self.warnings: list[str] = []  # once the stretches have run out
        self.reference_models: set[str] = set()  # models that only serve to be compared with

    @property
    def aggregator(self) -> Callable[[Block], list[StoredBlock]]:
        return self._packer

    def add(self, digest: list[StoredBlock]) -> None:
        shelf = self._shelf
        for own in digest:
            kept = replace(
                own,
                block_keys=own.block_keys.spilled(shelf),
                values=shelf.put(shelf.read_blob(own.values)),
            )
            self._stored[own.model].append(kept)

    def describe_first_case(self, model: str) -> str:
        """The keys of one of a model's cases."""
        return describe_keys(self._stored[model][0].block_keys.sample, 0)

    def count_groups(self) -> int:
        """The combinations of the keys in `by` that some case has."""
        by = self._packer.by
        prints = [own.block_keys for stored in self._stored.values() for own in stored]
        prints = [own for own in prints if all(name in own.sample for name in by)]
        return count_combinations(prints, by, self._shelf) if by and prints else 1

    def pairs_by_join_keys(
        self,
        models: Sequence[str],
        time: Sequence[str],
        pairs: Sequence[tuple[int, int]],
        by: Sequence[str] = (),
    ) -> dict[JoinKeys, list[int]]:
        """The places in `pairs`, by the keys that each pair meets on. None always comes first.

        Two models that both lack a key meet without it, on their own cases. If the groups or the
        time need that key, only the cases of a model that has it can place them. `by` is for
        groups that the caller makes itself.
        """
        needed = {*self._packer.by, *time}
        identities = self._identities(models, needed)
        every = set().union(*identities.values())
        if all(own == every for own in identities.values()):
            return {None: list(range(len(pairs)))}
        fit: dict[JoinKeys, bool] = {}
        for model in (model for model in models if model not in self.reference_models):
            keys, lacking = frozenset(identities[model]), every - identities[model]
            placed = all(needed <= s.block_keys.sample.keys() for s in self._stored[model])
            suits = bool(lacking) and placed and not lacking & {*needed, *by}
            fit[keys] = fit.get(keys, True) and suits
        circles: dict[JoinKeys, list[int]] = {None: []}
        for place, (a, b) in enumerate(pairs):
            keys = frozenset(identities[models[a]] | identities[models[b]])
            circles.setdefault(keys if fit.get(keys) else None, []).append(place)
        return circles

    def aligned_chunks(
        self,
        models: Sequence[str],
        time: Sequence[str],
        order: Sequence[str],
        circle: JoinKeys = None,
    ) -> Iterator[AlignedChunk]:
        """All cases, group by group. Within a time they are sorted on the keys in `order`.

        A model that lacks some keys, as persistence lacks a lead, serves every case that it fits.
        In a circle, the models that have other keys have no cases.
        """
        by = self._packer.by
        identities = self._identities(models, {*by, *time})
        every = circle or set().union(*identities.values())
        names = list(dict.fromkeys([*by, *time, *(name for name in order if name in every)]))
        full = [m for m in models if identities[m] == every and m not in self.reference_models]
        if not full:
            listed = "; ".join(f"{m} by {', '.join(sorted(identities[m]))}" for m in models[:4])
            raise DataError(
                f"The models identify their cases by different columns: {listed}. Give the columns "
                "the same names, or leave those out that do not matter with --ignore."
            )
        self.codebooks = {
            name: Codebook(
                s.block_keys.sample[name]
                for m in models
                for s in self._stored[m]
                if name in s.block_keys.sample
            )
            for name in names
        }
        coarse = [
            self._join(
                [self._load(number, s, sorted(identities[model])) for s in self._stored[model]]
            )
            for number, model in enumerate(models)
            if model not in full and identities[model] <= every
        ]
        stored = [(models.index(model), s) for model in full for s in self._stored[model]]
        self._met = {slab.model: np.zeros(len(slab), bool) for slab in coarse}
        for slabs in self._partitions(stored, names):
            yield from self._align(slabs, coarse, models, names, time)
        for slab in (slab for slab in coarse if models[slab.model] not in self.reference_models):
            model, unmet = models[slab.model], np.count_nonzero(~self._met[slab.model])
            if unmet:
                self.warnings.append(
                    f"{model} has no {' or '.join(sorted(every - identities[model]))}, so against "
                    f"{' and '.join(full[:3])} each of its cases serves for all that it fits; "
                    f"{unmet:,} fit none and are set aside."
                )

    def _identities(self, models: Sequence[str], needed: set[str]) -> dict[str, set[str]]:
        """Each model's keys, less those that no other has and that it can do without."""
        if (asked := (tuple(models), frozenset(needed))) in self._known:
            return self._known[asked]
        identities = {}
        for model in models:
            seen = {stored.identity for stored in self._stored[model]}
            if len(seen) > 1:
                differing = frozenset.union(*seen) - frozenset.intersection(*seen)
                raise DataError(
                    f"Only some of the files of {model} have {', '.join(sorted(differing))}. "
                    "Add that to the others, or leave it out with --ignore."
                )
            samples = [stored.block_keys.sample for stored in self._stored[model]]
            identities[model] = {
                name
                for name in seen.pop()
                if any((s[name].tokens != NULL_TOKEN).any() for s in samples)
            }
        owners = Counter(name for own in identities.values() for name in own)
        for model, own in identities.items():
            prints = [stored.block_keys for stored in self._stored[model]]
            for name in sorted(own - needed):
                spare = owners[name] == 1 and len(models) > 1 and model not in self.reference_models
                if spare and not find_duplicate(prints, sorted(own - {name}), self._shelf):
                    own.remove(name)
        self._known[asked] = identities
        return identities

    def _load(self, model: int, stored: StoredBlock, names: Sequence[str]) -> ModelCases:
        keys = stored.block_keys.load(self._shelf)
        codes = {name: self.codebooks[name].codes(keys[name]) for name in names}
        return ModelCases(model, codes, self._shelf.get(stored.values))

    @staticmethod
    def _join(slabs: list[ModelCases]) -> ModelCases:
        codes = {
            name: np.concatenate([slab.codes[name] for slab in slabs]) for name in slabs[0].codes
        }
        shared = [name for name in slabs[0].values if all(name in slab.values for slab in slabs)]
        return ModelCases(
            slabs[0].model, codes, {n: np.concatenate([s.values[n] for s in slabs]) for n in shared}
        )

    def _partitions(
        self, stored: list[tuple[int, StoredBlock]], names: list[str]
    ) -> Iterator[list[ModelCases]]:
        """The cases in ranges of their sort order, each of a size that fits in memory."""
        count = -(-sum(own.block_keys.count for _, own in stored) // CASES_AT_ONCE)
        if count == 1:
            yield [self._load(model, own, names) for model, own in stored]
            return
        leading, bound = [], 1
        for name in names:
            if (bound := bound * self.codebooks[name].size) >= 2**62:
                break
            leading.append(name)

        def position(codes: dict[str, Array]) -> Array:
            return combine_codes(
                ((codes[n], self.codebooks[n].size) for n in leading), len(codes[leading[0]])
            )[0]

        samples: list[Keys] = [own.block_keys.sample for _, own in stored]
        sampled = np.sort(
            np.concatenate(
                [position({n: self.codebooks[n].codes(s[n]) for n in leading}) for s in samples]
            )
        )
        cuts = np.unique(sampled[np.arange(1, count) * len(sampled) // count])
        tickets: dict[int, list[SpillHandle]] = defaultdict(list)
        for model, own in stored:
            slab = self._load(model, own, names)
            ranges = np.searchsorted(cuts, position(slab.codes), side="right").astype(
                np.min_scalar_type(count)
            )
            for number, cases in enumerate(rows_by_code(ranges)):
                if len(cases):
                    tickets[number].append(self._shelf.put(pack(slab.take(cases), squeeze=True)))
        for number in sorted(tickets):
            yield [self._shelf.get(ticket) for ticket in tickets.pop(number)]

    def _ids(self, slabs: Sequence[ModelCases], names: Sequence[str]) -> tuple[list[Array], Array]:
        """Number the distinct cases of some slabs in order: each slab's numbers, and first rows."""
        sizes = [len(slab) for slab in slabs]
        columns = (
            (np.concatenate([s.codes[n] for s in slabs]), self.codebooks[n].size) for n in names
        )
        ids, first = factorize(*combine_codes(columns, sum(sizes)))
        return np.split(ids, np.cumsum(sizes[:-1], dtype=np.int64)), first

    def _align(
        self,
        slabs: list[ModelCases],
        coarse: list[ModelCases],
        models: Sequence[str],
        names: list[str],
        time: Sequence[str],
    ) -> Iterator[AlignedChunk]:
        places, first = self._ids(slabs, names)
        n = len(first)
        codes = {
            name: np.concatenate([slab.codes[name] for slab in slabs])[first] for name in names
        }
        placed = list(zip(slabs, places, strict=True))
        for slab in coarse:
            (own, theirs), distinct = self._ids(
                [slab, ModelCases(-1, codes, {"": first})], list(slab.codes)
            )
            rows = np.full(len(distinct), -1)
            rows[own] = np.arange(len(own))
            met = np.flatnonzero(rows[theirs] >= 0)
            self._met[slab.model][rows[theirs[met]]] = True
            placed.append((slab.take(rows[theirs[met]]), met))

        scores = {name: np.full((len(models), n), np.nan) for name in self._packer.scores}
        for slab, at in placed:
            for name, table in scores.items():
                table[slab.model, at] = slab.values[name]
        self._agreed(placed, _OBS, "observations", models, codes, n)
        for name in {n for slab, _ in placed for n in slab.values if n.startswith(_THRESHOLD)}:
            self._agreed(placed, name, "thresholds", models, codes, n)
        weight = self._agreed(placed, _WEIGHT, "case weights", models, codes, n)
        self._scale_backdrops(
            scores, self._agreed(placed, SCALE_COLUMN, "scales", models, codes, n), models
        )
        sizes = {
            name: np.nan_to_num(size)
            for name in map(ratio_weight_column, scores)
            if (size := self._agreed(placed, name, "observations", models, codes, n)) is not None
        }

        by = self._packer.by
        times = combine_codes(((codes[name], self.codebooks[name].size) for name in time), n)[0]
        changes = np.zeros(n, bool)
        changes[0] = True
        for name in by:
            changes[1:] |= codes[name][1:] != codes[name][:-1]
        starts = np.flatnonzero(changes).tolist()
        for start, end in zip(starts, [*starts[1:], n], strict=True):
            yield AlignedChunk(
                tuple(int(codes[name][start]) for name in by),
                times[start:end],
                {name: table[:, start:end] for name, table in scores.items()},
                None if weight is None else weight[start:end],
                {name: own[start:end] for name, own in sizes.items()},
            )

    def _scale_backdrops(
        self, scores: dict[str, Array], scale: Array | None, models: Sequence[str]
    ) -> None:
        """A baseline that is built from the observations takes the scales of its rivals."""
        for row in (row for row, model in enumerate(models) if model in self.reference_models):
            for name, pooling in self._poolings.items():
                if scale is not None and not name.startswith(" "):
                    scores[name][row] = pooling.scaled(scores[name][row], scale)
                elif pooling.needs_scale:
                    raise UsageError(f"For {name}, --baseline {models[row]} needs --scale COL.")

    def _agreed(
        self,
        placed: list[tuple[ModelCases, Array]],
        name: str,
        what: str,
        models: Sequence[str],
        codes: dict[str, Array],
        n: int,
    ) -> Array | None:
        """A value of each case that every model must give alike."""
        holders = [(slab, at) for slab, at in placed if name in slab.values]
        if not holders:
            return None
        agreed, giver = np.full(n, np.nan), np.zeros(n, np.int32)
        for slab, at in holders:
            known, own = agreed[at], slab.values[name]
            with np.errstate(invalid="ignore"):
                differs = np.abs(known - own) > 1e-5 * np.abs(known)  # six digits in one file
            if differs.any():
                row = int(np.argmax(differs))
                keys = {key: self.codebooks[key].key(own_codes) for key, own_codes in codes.items()}
                raise DataError(
                    f"{models[giver[at[row]]]} and {models[slab.model]} have different {what}, "
                    f"{known[row]:.7g} and {own[row]:.7g}, for {describe_keys(keys, int(at[row]))}. "
                    "Models can only be compared on the same ones: take them from one file with "
                    "--obs."
                )
            new = np.isnan(known)
            agreed[at[new]], giver[at[new]] = own[new], slab.model
        return agreed
