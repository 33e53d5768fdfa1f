"""Which totals a run needs, given its config and what its files turned out to hold."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from fcscore.baselines import builtin
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import CALENDAR_PARTS
from fcscore.diagnostics import DataError, UsageError, suggestion
from fcscore.engine.case_counts import CountAxes
from fcscore.grids.options import REGION
from fcscore.io.sources import source_stem
from fcscore.nightly.config import Grouping, NightlyConfig
from fcscore.schema.schema import Role
from fcscore.scores.pooling import Pooling


@dataclass(frozen=True)
class ScorecardDesign:
    """Every total is also by the keys of `split`, which no grouping repeats."""

    scores: list[str]
    models: list[str]
    baseline: str | None
    split: Grouping
    groupings: list[Grouping]
    timed: list[Grouping]  # those whose own totals are also by time
    time: tuple[str, ...]
    identity: tuple[str, ...]
    moments: bool
    check_obs: bool
    poolings: list[Pooling]  # of the scores
    mapped: Grouping = ()  # the keys that give a place, if some do
    watched: Grouping = ()  # keys that name unlike things, and are pooled all the same

    @property
    def candidates(self) -> list[str]:
        return [] if self.baseline is None else [m for m in self.models if m != self.baseline]

    @property
    def built(self) -> bool:
        """Whether the baseline has to be made from the observations."""
        return self.baseline in builtin.BASELINE_NAMES and self.baseline not in self.models

    @property
    def compared(self) -> list[Grouping]:
        """The groupings, those of the scorecard of parts against leads, and those watched."""
        overview = self.timed * bool(self.split)
        return list(dict.fromkeys([*self.groupings, *overview, *((n,) for n in self.watched)]))


def axes_of(plan: RunPlan, config: NightlyConfig, windowed: bool) -> CountAxes:
    """What the cases are counted by. Refuses a config that does not suit the files."""
    dated = len(plan.time) == 1 and plan.time[0] in plan.dated
    if not dated and (windowed or config.gates.max_age is not None):
        raise UsageError(
            f"A window, an as-of date and max_age need a column of dates, and "
            f"{plan.tables[0].columns.name} shares none with the other forecasts. "
            "Name it with `time` under [input], or leave those out."
        )
    if not plan.time and config.procedure.method(has_time=False) != "iid":
        raise UsageError("The [test] needs a time column. Name it with `time` under [input].")
    _check_split(plan, config.split)
    leads = [name for name in plan.schema.leads if name in plan.identity]
    lead = config.lead or (leads[0] if len(leads) == 1 else None)
    issued = [n for n in plan.schema.with_role(Role.ISSUE) if n in plan.dated - {*plan.time}]
    return CountAxes(
        config.split,
        None if lead in config.split else lead,
        plan.time[0] if len(plan.time) == 1 else None,
        issued[0] if dated and not lead and len(issued) == 1 else None,
    )


def _check_split(plan: RunPlan, split: Grouping) -> None:
    for table in plan.schema.forecasts:
        for name in (name for name in split if not table.has(name) and name not in CALENDAR_PARTS):
            raise UsageError(
                f"split names {plan.title(name)}, but {table.name} has no such column. Each "
                "forecast must say which part it is in: add the column, or put the files in a "
                f"folder named {plan.title(name)}=VALUE. A column of the observations can be one "
                "of the groups."
            )
    if len(plan.tables[0].schema.declared.var) > 1 and "variable" not in split:
        raise UsageError('A scorecard pools no variables. Set split = ["variable"].')
    overlapping = any(getattr(own.columns.table, "overlapping", False) for own in plan.tables)
    if overlapping and REGION not in split:
        raise UsageError(
            "The regions overlap, so the scorecard's totals would count some points twice. Set "
            'split = ["region"], or move their edges between the points.'
        )


def design_of(
    plan: RunPlan, config: NightlyConfig, seen: list[str], lost: set[str], lead: str | None
) -> ScorecardDesign:
    """A model with no case in the window, or no file, still counts, so that the gates see it."""
    held = defaultdict(list)  # a source may have a column for each of several models
    for reading in plan.tables:
        held[config.present[reading.columns.source] if config.sources else None].append(
            reading.columns.model or ""
        )
    named = [own for s in config.sources if s[0] is not None for own in held[s] or [s[0]]]
    found = [r.columns.model for r in plan.tables if r.columns.model] + seen
    if lost := lost - {*found}:  # they go by their folders, whose order gives the baseline
        given = [source_stem(path) for _, path in config.sources]
        found = sorted({*found, *lost}, key=lambda m: (given.index(m) if m in given else -1, m))
    models = list(dict.fromkeys(named or found))
    baseline = config.baseline if "baseline" in config.written else None
    if baseline not in (None, *builtin.BASELINE_NAMES, *models):
        raise UsageError(
            f"The baseline {config.baseline} is none of the models, {', '.join(models)}."
            + suggestion(str(config.baseline), [*models, *builtin.BASELINE_NAMES])
        )
    if config.gates.fail_if and models == [config.baseline]:
        raise DataError(f"There is no model but the baseline {models[0]} for fail_if to judge.")
    return ScorecardDesign(
        scores=[measure.name for measure in config.measures],
        models=models,
        baseline=baseline or (models[0] if len(models) > 1 else None),
        split=config.split,
        groupings=list(dict.fromkeys(config.groupings.values())),
        timed=[(), (lead,)] if lead else [()],
        time=plan.time,
        identity=plan.identity,
        moments=config.procedure.method(bool(plan.time)) == "iid",
        check_obs=any(reading.spec.obs for reading in plan.tables),
        poolings=[measure.pooling for measure in config.measures],
    )
