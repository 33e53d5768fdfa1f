"""Rule 5, on values: the data agrees with the reading."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np

from fcscore.columns.names import MODEL
from fcscore.schema.checks.evidence import Evidence, rank_correlation
from fcscore.schema.checks.unused_columns import pattern_of
from fcscore.schema.join_hints import option
from fcscore.schema.schema import Role
from fcscore.scores.arrays import Array
from fcscore.scores.circular import turn

_FEWEST = 10  # cases
_MOST_MODELS, _MOST_GROUPS = 16, 40


def overlap(evidence: Evidence) -> Iterator[str]:
    """Kelvin against Celsius, metres against millimetres, or another variable altogether."""
    table, sample, obs = evidence.table, evidence.sample, evidence.schema.observations
    kinds = {choice.layout.kind for choice in table.layout.choices} or {table.layout.kind}
    if kinds & {"event", "categories", "cdf", "scores"} or table.declared.circular:
        return
    models = sample.keys[MODEL]
    known = np.isfinite(sample.y) & np.isfinite(sample.centre)
    for entry in range(models.size if models.size <= _MOST_MODELS else 1):
        own = known & (models.codes == entry) if models.size <= _MOST_MODELS else known
        centre, y = sample.centre[own], sample.y[own]
        if len(y) < _FEWEST or not (_apart(centre, y) or _out_of_scale(centre, y)):
            continue
        column = table.title(table.obs) if table.obs else obs.title(obs.column) if obs else ""
        whose = f" of {models.texts()[entry]}" if 1 < models.size <= _MOST_MODELS else ""
        chance = table.layout.kind == "point" and centre.min() >= 0 and centre.max() <= 1
        yield (
            f"the forecasts{whose} lie mostly from {_span(centre)}, but the observations in "
            f"{column} from {_span(y)}. Check that they have the same unit, and name the right "
            f"column with --obs-col{', or that of probabilities with --prob-col' * bool(chance)}."
        )
        return


def _span(values: Array) -> str:
    return " to ".join(f"{float(f'{end:.3g}'):g}" for end in np.quantile(values, [0.05, 0.95]))


def _apart(centre: Array, y: Array) -> bool:
    """Further than any bias: by several spreads, and by half of the values' own size."""
    (low, middle, high), (y_low, y_middle, y_high) = (
        np.quantile(own, [0.02, 0.5, 0.98]) for own in (centre, y)
    )
    gap, spread = max(low - y_high, y_low - high), y_high - y_low
    sizes = min(abs(middle), abs(y_middle))
    return bool(gap > 0.3 * spread > 0 and abs(middle - y_middle) > 0.5 * sizes)


def _out_of_scale(centre: Array, y: Array) -> bool:
    """Forecasts that follow the observations closely, at an eighth of their size or eight times."""
    sizes = [np.quantile(np.abs(own), 0.9) for own in (centre, y)]
    means = [np.abs(own).mean() for own in (centre, y)]
    larger = int(sizes[1] > sizes[0])
    if not (sizes[larger] > 8 * sizes[1 - larger] > 0 and means[larger] > 8 * means[1 - larger]):
        return False
    return rank_correlation(centre, y) > max(0.4, min(0.9, 3.5 / np.sqrt(len(y))))


def radians(evidence: Evidence) -> Iterator[str]:
    """Directions have no size to compare, but may keep to a sliver of the circle."""
    period, sample = evidence.table.declared.circular, evidence.sample
    if period is None or period < 100:
        return
    for whose, values in (("observations", sample.y), ("forecasts", sample.centre)):
        angles = turn(values[np.isfinite(values)], period)
        if len(np.unique(angles)) >= 2 * _FEWEST and -np.pi <= angles.min() <= angles.max() < 6.3:
            yield (
                f"the {whose} all lie from {angles.min():.2f} to {angles.max():.2f}, as radians "
                f"do, but --circular is {period:g}. Give both in one unit; for radians, pass "
                "--circular 6.283185307."
            )
            return


def low_codes(evidence: Evidence) -> Iterator[str]:
    """A 0 or a -1 that stands far below all other observations, where no forecast expects it."""
    table, known = evidence.table, np.isfinite(evidence.sample.y + evidence.sample.centre)
    y, centre = evidence.sample.y[known], evidence.sample.centre[known]
    values = np.unique(y)
    if (
        len(values) < 20
        or values[0] not in (0, -1, -9)
        or values[1] < 0
        or table.declared.transform
    ):
        return
    if table.declared.circular:  # 0 is next to the highest values
        return
    code, gap, coded = values[0], values[1] - values[0], y == values[0]
    # Amounts that are either nothing or sizeable leave a gap too, but a narrow one.
    least = np.ptp(np.quantile(y[~coded], [0.1, 0.9])) if code == 0 else 3 * (values[6] - values[1])
    expected = np.median(centre[coded]) < code + gap * 0.9
    if gap > least and not expected and 2 <= coded.sum() <= len(y) / 2:
        yield (
            f"{coded.mean():.0%} of the observations are {code:g}, though no other is below "
            f"{values[1]:g} and the forecasts do not expect it. If it means missing, pass "
            f"--na={code:g}, or --where 'obs!={code:g}' if a forecast can be {code:g}."
        )


def probabilities(evidence: Evidence) -> Iterator[str]:
    table, totals = evidence.table, evidence.sample.total
    if table.layout.kind != "ensemble" or table.layout_origin.is_declared or len(totals) < 2:
        return
    for whole in (1, 100):
        if (np.abs(totals / whole - 1) <= 0.015).all():
            if table.layout.is_long:
                label = table.title(str(table.layout.label))
                rival, confirm = option("--category-col", label), option("--member-col", label)
            else:
                probs = option("--prob-col", *pattern_of(table))
                rival = f"{probs}, and for bins of a number --bin-edges with their edges"
                confirm = option("--members", *pattern_of(table))
            yield (
                f"{table.listed(table.layout.values)} sum to {whole} in every case, as the "
                "probabilities of categories do, but are scored as members. For probabilities, "
                f"pass {rival}; for members, confirm with {confirm}."
            )


def pooled_scales(evidence: Evidence) -> Iterator[str]:
    table = evidence.table
    for name, found in unlike_scales(evidence):
        title = table.title(name)
        if table.declared.split is None:
            remedy = f"{option('--by', title)}, or confirm with {option('--id', title)}"
        else:
            split = json.dumps([*map(table.title, table.declared.split), title], ensure_ascii=False)
            remedy = f"split = {split}, or confirm it by naming {title} in input.id"
        yield (
            f"{found} and are averaged together, so the larger decides. Keep them apart with "
            f"{remedy}."
        )


def unlike_scales(evidence: Evidence) -> Iterator[tuple[str, str]]:
    """Stations may differ by any amount, but a few groups that are far apart are unlike things."""
    table, sample = evidence.table, evidence.sample
    by = table.declared.by if table.declared.split is None else table.declared.split
    known = np.isfinite(sample.y)
    for name in table.with_role(Role.VARIABLE, Role.LABEL):
        key = sample.keys.get(name)
        if key is None or not 1 < key.size <= _MOST_GROUPS or name in (*by, *table.within):
            continue
        apart = [n for n in by if n in sample.keys]
        if (
            table.declared.factor_columns
            or table.declared.circular
            or sample.distinct([*apart, name]) == sample.distinct(apart)
        ):
            continue
        named = table.columns[name].role is Role.VARIABLE
        measures = [np.abs(sample.y), np.abs(sample.y - sample.centre)][: 1 + named]
        for sizes in measures:
            own = [sizes[known & (key.codes == entry) & (sizes > 0)] for entry in range(key.size)]
            scales = sorted((float(np.median(s)), len(s), e) for e, s in enumerate(own) if len(s))
            cuts = [
                at
                for at in range(1, len(scales))
                if scales[at][0] > (10 if named else 100) * scales[at - 1][0]
                and (named or 0.1 < at / len(scales) < 0.9)
            ]
            if cuts:
                title, texts = table.title(name), key.texts()
                yield (
                    name,
                    (
                        f"{title} {texts[scales[0][2]]} and {texts[scales[-1][2]]} differ in size "
                        f"by a factor of {float(f'{scales[-1][0] / scales[0][0]:.1g}'):,.0f}"
                    ),
                )
                break


def needless_keys(evidence: Evidence) -> Iterator[str]:
    """A shared column that tells nothing apart, and yet keeps cases from their observations."""
    table, sample, lookup = evidence.table, evidence.sample, evidence.lookup
    join, unmet = table.join or (), np.flatnonzero(np.isnan(sample.y))
    if lookup is None or len(join) < 2 or not len(unmet) or table.declared.lists_all_keys:
        return
    for name in join:
        if (
            name in evidence.schema.time_keys
            or name in table.declared.key_pairs
            or name not in table.columns
        ):
            continue
        rest = [other for other in join if other != name]
        # A station that was never observed also matches another's observations without its key.
        others = [
            n
            for n in (MODEL, *table.identity, *table.within)
            if n != name and n in evidence.columns
        ]
        tells_apart = evidence.columns.count_distinct(others) < evidence.columns.count_distinct(
            [*others, name]
        )
        if tells_apart or (
            lookup.keys[name].size == 1
            and table.columns[name].role is Role.PLACE
            and len(rest) == 1
        ):
            continue
        y = lookup.lookup({other: sample.keys[other].take(unmet) for other in rest})
        if y is not None and np.isfinite(y).any():
            title = table.title(name)
            yield (
                f"some cases lack an observation only because {title} differs between the two "
                f"tables. To match without it, pass {option('--ignore', title)}; to keep it, "
                f"{option('--key', f'{title}={title}')}."
            )
