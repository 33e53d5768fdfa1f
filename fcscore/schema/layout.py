"""Where a table keeps its forecasts, and of which kind they are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from fcscore.columns.categories import CategoryScale

COMPONENT_PARAMETERS = ("m", "s", "w")
CONTROL_MEMBERS = ("control", "ctrl", "cf")  # what a member without a number may be called
FAMILY = "family"  # the key that gives each row's family
SEVERAL, SCORES = "several", "scores"
LOSS = "loss"  # the score that --loss-col gives

# For each kind: its title, its title with a row for each label, and the role of that label.
_WORDS = {
    "parametric": ("parameters", "parameters", "mixture component"),
    "ensemble": ("ensemble", "ensemble, one row for each member", "member label"),
    "quantiles": ("quantiles", "quantiles, one row for each level", "quantile level"),
    "cdf": (
        "probabilities at thresholds",
        "probabilities, one row for each threshold",
        "threshold",
    ),
    "categories": (
        "probabilities of categories",
        "probabilities, one row for each category",
        "category",
    ),
    "histogram": ("histogram", "histogram, one row for each bin", "lower edge of the bin"),
    "point": ("point forecasts", "", ""),
    "event": ("probabilities of an event", "", ""),
    SCORES: ("per-case scores", "", ""),
    SEVERAL: ("several kinds of forecast",) * 2 + ("level, sample or category",),
}
_VALUE_ROLES = {
    "ensemble": "member",
    "quantiles": "quantile at level {:g}",
    "cdf": "probability of at most {:g}",
    "categories": "probability of category {}",
    "histogram": "probability of the bin from {:g}",
    "point": "point forecast",
    "event": "probability of the event",
    SCORES: "score",
}


@dataclass(frozen=True)
class ParameterBinding:
    """Where one family's parameters come from."""

    family: str
    columns: tuple[tuple[str, tuple[str, ...]], ...]  # a parameter of a wide mixture has several
    constants: tuple[tuple[str, float], ...]

    def roles(self) -> dict[str, str]:
        return {column: f"parameter {name}" for name, some in self.columns for column in some}


@dataclass(frozen=True)
class LayoutChoice:
    """One of the kinds of forecast that a table has for a case."""

    layout: Layout
    measures: frozenset[str]  # those that take it
    name: str  # in the selector, if each kind has rows of its own


@dataclass(frozen=True)
class Layout:
    """Layouts that compare equal read their rows alike, whichever file those came from."""

    kind: str
    values: tuple[str, ...] = ()  # the members, the quantiles, or the one column of values
    label: str | None = None  # in a long table: a row's member, level, category or component
    outer_labels: tuple[str, ...] = ()  # that a member's label counts within, as a chain
    at: tuple[float, ...] = ()  # of wide quantiles and probabilities, rising
    # The categories of wide probabilities; or the labels, which then stand for columns of that
    # name, of a table with a row for each parameter.
    names: tuple[str, ...] = ()
    edges: tuple[float, ...] = ()  # of a wide histogram's bins, rising
    upper: str | None = None  # in a long histogram: a bin's upper edge, as `label` is its lower
    ends: tuple[float, float] = (-math.inf, math.inf)  # of a histogram's open bins
    percent: bool = False  # the label gives levels in percent
    weights: tuple[str, ...] = ()  # of the members
    bindings: tuple[tuple[str, ParameterBinding], ...] = ()  # by the label in the selector
    choices: tuple[LayoutChoice, ...] = ()
    selector: str | None = None  # the key that gives a row's family or kind
    scale: CategoryScale = field(default_factory=lambda: CategoryScale(()))
    unread: tuple[str, ...] = ()  # forecasts or scores that this run has no use for
    name: str = ""  # in place of the kind's title
    cumulative: bool = False  # the categories' probabilities are running sums
    target_key: str | None = None  # the key that names what is forecast, beside a selector
    unused_kinds: tuple[str, ...] = ()  # other kinds of row that a score could have taken

    @property
    def is_long(self) -> bool:
        """Whether a case has several rows."""
        return self.label is not None

    @property
    def title(self) -> str:
        return self.name or _WORDS[self.kind][self.is_long]

    def kind_for(self, measure: str) -> str:
        """The kind of forecast that it has for a measure, or "" if it has none."""
        if self.kind != SEVERAL:
            return self.kind
        return next((c.layout.kind for c in self.choices if measure in c.measures), "")

    def number_columns(self) -> dict[str, str]:
        """The number columns that it reads, each with its role."""
        role = "forecast value" if self.is_long else _VALUE_ROLES.get(self.kind, "")
        marks: Sequence[object] = self.at or self.names or self.edges or (0,) * len(self.values)
        roles = {column: role.format(at) for column, at in zip(self.values, marks, strict=False)}
        for _, binding in () if self.names else self.bindings:
            roles |= binding.roles()
        for choice in self.choices:
            roles = choice.layout.number_columns() | roles
        return roles | dict.fromkeys(self.weights, "member weight")

    def label_columns(self) -> dict[str, str]:
        """The label columns that it reads, each with its role. The first is in every forecast."""
        labels = {self.label: _WORDS[self.kind][2]} if self.label else {}
        if self.upper:
            return labels | {self.upper: "upper edge of the bin"}
        if self.selector == FAMILY and self.choices:
            return {FAMILY: "family", str(self.label): "parameter or member"}
        labels |= dict.fromkeys(self.outer_labels, "member label")
        if self.choices or self.kind == SEVERAL:
            used = ", ".join(choice.name for choice in self.choices) or "none"
            return (
                {self.selector: f"kind of row (using: {used})"} if self.selector else {}
            ) | labels
        return labels | ({FAMILY: "family"} if self.selector == FAMILY else {})

    def columns(self) -> set[str]:
        return {*self.number_columns(), *self.label_columns(), *self.unread}
