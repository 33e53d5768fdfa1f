"""From the scored cases of every model to totals, a period at a time, through the cache."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from fcscore.analyses.calibration import GroupedCalibration
from fcscore.analyses.scorecard.design import ScorecardDesign
from fcscore.analyses.scorecard.scoring import FileScorer, ScoredFiles
from fcscore.analyses.scorecard.segments import Segment, SegmentCollector, unpack
from fcscore.baselines.base import Baseline
from fcscore.cases.block import Block, concat_thresholds, ratio_weight_column
from fcscore.columns import tokens
from fcscore.columns.keys import Codebook, Key, concat_key_sets
from fcscore.columns.names import MODEL
from fcscore.engine import totals
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.case_store import AlignedChunk, CaseStore, JoinKeys
from fcscore.engine.run import Run
from fcscore.engine.spill import SpillHandle, SpillStore
from fcscore.engine.totals import GroupTotals, WeightedSums
from fcscore.nightly.cache import ResultCache, cache_key
from fcscore.nightly.config import Grouping
from fcscore.scores.pooling import Pooling
from fcscore.stats.calibration.grouped_sums import GroupedSums

SPAN_BYTES = 1 << 20  # of pieces, below which periods are taken together

# Totals by what they sum and their grouping. The model is the first key of each.
#   OWN          a model's scores, on all its cases
#   DIFFERENCES  a model's scores less the baseline's, on the cases that both have; also by time,
#                and for a root with "a NAME" and "b NAME"
#   SIDES        on the same cases: "a NAME", "b NAME" and "wins NAME"
OWN, DIFFERENCES, SIDES = "own", "differences", "sides"
AllTotals = dict[tuple[str, Grouping], GroupTotals]


def gather(
    run: Run,
    design: ScorecardDesign,
    scorer: FileScorer,
    units: list[ScoredFiles],
    backdrop: SegmentCollector,
    cache: ResultCache,
) -> tuple[AllTotals, GroupedCalibration | None]:
    """The totals of the whole window. `backdrop` holds a baseline that no file has."""
    settings = cache_key(design)
    while True:
        spans = _spans([piece for unit in units for piece in unit.entry.pieces], backdrop.pieces)
        keys = [cache_key(settings, [piece.digest for piece in span]) for span in spans]
        found = [
            cache.load(key, GroupTotals, WeightedSums, Key, GroupedCalibration, GroupedSums)
            for key in keys
        ]
        missing = [number for number, own in enumerate(found) if own is None]
        if scorer.fetch(units, {piece.period for number in missing for piece in spans[number]}):
            break

    tickets: dict[str, SpillHandle] = dict(backdrop.tickets)
    for unit in units:
        tickets |= unit.tickets

    def work(_: None, number: int) -> tuple[AllTotals, list[GroupedCalibration]]:
        blocks, calibrations = unpack(
            run.spill_store, (tickets[piece.digest] for piece in spans[number])
        )
        own = _span_totals(_joined(blocks), design, run.request.execution.memory_bytes)
        merged = [GroupedCalibration.merged(calibrations)] if calibrations else []
        cache.save(keys[number], (own, merged))
        return own, merged

    fresh = scorer.threads.map(work, None, missing)
    parts = defaultdict(list)
    calibrations: list[GroupedCalibration] = []
    for span_totals, merged in (own or next(fresh) for own in found):
        calibrations += merged
        for name, part in span_totals.items():
            parts[name].append(part)
    whole = {name: totals.merge_totals(own) for name, own in parts.items()}
    return whole, GroupedCalibration.merged(calibrations) if calibrations else None


def baseline_block(
    run: Run, past: Baseline, scorer: FileScorer, units: list[ScoredFiles], tally: CaseDiagnostics
) -> Block:
    """The scores of a baseline that is made from the observations."""
    if past.needs_cases:
        scorer.fetch(units, {piece.period for unit in units for piece in unit.entry.pieces})
        for unit in units:
            for block in unpack(
                run.spill_store, (unit.tickets[p.digest] for p in unit.entry.pieces)
            )[0]:
                past.add(past.aggregator(block))
    return past.score(tally)


def _spans(pieces: list[Segment], backdrop: list[Segment]) -> list[list[Segment]]:
    """The pieces of each period or, where periods hold little, of each 2, 4, 8, ... of them."""
    periods = len({piece.period for piece in pieces})
    doublings = (SPAN_BYTES * periods // (sum(piece.size for piece in pieces) or 1)).bit_length()
    spans: dict[int, list[Segment]] = defaultdict(list)
    for piece in pieces:
        spans[(piece.period or 0) >> doublings].append(piece)
    for number, span in spans.items():
        span += [p for p in backdrop if p.period is None or p.period >> doublings == number]
    return [spans[number] for number in sorted(spans)]


def _joined(blocks: list[Block]) -> list[Block]:
    """One block for each model, since a block costs much the same whatever its size."""
    alike = defaultdict(list)
    for block in blocks:
        alike[
            _model(block), frozenset(block.keys), frozenset(block.identity), block.y.shape[1:]
        ].append(block)
    joined = []
    for own in alike.values():
        y = np.concatenate([block.y for block in own])
        columns = {n: np.concatenate([block.columns[n] for block in own]) for n in own[0].columns}
        weights = [block.weight for block in own if block.weight is not None]
        keys, weight = (
            concat_key_sets([b.keys for b in own]),
            np.concatenate(weights) if weights else None,
        )
        thresholds = concat_thresholds(own)
        joined.append(
            Block(keys, own[0].identity, y, columns, weight, np.arange(len(y)), [], thresholds)
        )
    return joined


def _span_totals(blocks: list[Block], design: ScorecardDesign, memory: int) -> AllTotals:
    parts = defaultdict(list)

    def add(what: str, grouping: Grouping, block: Block, by_time: bool) -> None:
        keys = dict.fromkeys([MODEL, *design.split, *grouping, *(design.time if by_time else ())])
        if keys.keys() <= block.keys.keys():  # persistence, say, has no lead
            parts[what, grouping].append(totals.block_totals(list(keys), design.moments, block))

    for block in blocks:
        if _model(block) in design.models:
            for grouping in dict.fromkeys([*design.groupings, *design.timed, design.mapped]):
                add(OWN, grouping, block, grouping in design.timed)
    if design.candidates:
        with closing(SpillStore(memory)) as shelf:
            for groupings, differences, sides in _paired(blocks, design, shelf):
                for grouping in groupings:
                    add(DIFFERENCES, grouping, differences, by_time=True)
                    add(SIDES, grouping, sides, by_time=False)
    return {name: totals.merge_totals(own) for name, own in parts.items()}


def _model(block: Block) -> str:
    return block.keys[MODEL].text(0)


def _paired(
    blocks: list[Block], design: ScorecardDesign, shelf: SpillStore
) -> Iterator[tuple[list[Grouping], Block, Block]]:
    """Each rival beside the baseline, as blocks with NaN where they do not both have a case.

    Before the blocks come the groupings that they count for.
    """
    # The groups and times ride along as columns, so that one alignment serves every grouping.
    wanted = [*design.split, *(n for grouping in design.compared for n in grouping), *design.time]
    names = [name for name in dict.fromkeys(wanted) if any(name in b.keys for b in blocks)]
    books = {name: Codebook(b.keys[name] for b in blocks if name in b.keys) for name in names}
    poolings = dict(zip(design.scores, design.poolings, strict=True))
    riders = {f" key {name}": Pooling() for name in names}
    store = CaseStore(poolings | riders, (), design.check_obs, shelf)
    for block in blocks:
        codes = {
            f" key {name}": book.codes(block.keys[name])
            if name in block.keys
            else np.full(len(block), np.nan)
            for name, book in books.items()
        }
        store.add(store.aggregator(replace(block, columns=block.columns | codes)))
    if design.built:
        store.reference_models.add(str(design.baseline))

    present = list(dict.fromkeys(map(_model, blocks)))
    for stretch, served in _meetings(store, blocks, present, design):
        found = {name: np.fmax.reduce(stretch.scores[f" key {name}"]) for name in books}
        found = {name: own for name, own in found.items() if not np.isnan(own).all()}
        kept = np.flatnonzero(~np.isnan(sum(found.values(), np.zeros(len(stretch.times)))))
        if not (n := len(kept)):
            continue
        keys = {name: books[name].key(own[kept].astype(np.int32)) for name, own in found.items()}
        weight = None if stretch.weight is None else stretch.weight[kept]
        for rival, groupings in served.items():
            differences, sides = {}, {}
            for score in design.scores:
                a, b = (
                    stretch.scores[score][present.index(model), kept]
                    if model in present
                    else np.full(n, np.nan)
                    for model in (rival, design.baseline)
                )
                lacking = np.isnan(a) | np.isnan(b)
                with np.errstate(invalid="ignore"):
                    # NaN would say that the case is absent, so inf - inf counts as inf here.
                    differences[score] = np.where(np.isinf(a) & (a == b), np.inf, a - b)
                for side, values in (("a", a), ("b", b), ("wins", (a < b) + (a == b) / 2)):
                    sides[f"{side} {score}"] = np.where(lacking, np.nan, values)
                    if poolings[score].root and side != "wins":
                        differences[f"{side} {score}"] = sides[f"{side} {score}"]
                    if (sizes := stretch.sizes.get(ratio_weight_column(score))) is not None:
                        sides[ratio_weight_column(f"{side} {score}")] = sizes[kept]
                        differences[ratio_weight_column(score)] = sizes[kept]
            own = keys | {MODEL: tokens.constant_key(rival, n)}
            block = Block(own, (), np.zeros(n), differences, weight, np.arange(n))
            yield groupings, block, replace(block, columns=sides)


def _meetings(
    store: CaseStore, blocks: list[Block], present: list[str], design: ScorecardDesign
) -> Iterator[tuple[AlignedChunk, dict[str, list[Grouping]]]]:
    """The cases side by side, with the rivals and the groupings that are judged on them."""
    rivals = [
        rival for rival in design.candidates if rival in present and design.baseline in present
    ]
    paired = [(present.index(rival), present.index(str(design.baseline))) for rival in rivals]
    served: dict[JoinKeys, dict[str, list[Grouping]]] = {None: {m: [] for m in design.candidates}}
    for grouping in design.compared:
        keys = (*design.split, *grouping)
        circles = store.pairs_by_join_keys(present, design.time, paired, keys)
        homes = {rivals[place]: circle for circle, places in circles.items() for place in places}
        labelled = {_model(block) for block in blocks if set(keys) <= block.keys.keys()}
        for rival in design.candidates:
            home = homes.get(rival) if labelled & {rival, design.baseline} else None
            served.setdefault(home, {}).setdefault(rival, []).append(grouping)
    for circle, own in served.items():
        for stretch in store.aligned_chunks(present, design.time, design.identity, circle):
            yield stretch, own
