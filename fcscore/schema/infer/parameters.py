"""Finding a family's parameters among a table's columns and the user's constants."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, UsageError, suggestion
from fcscore.io.tables.values import is_missing
from fcscore.schema.infer.numbered import runs_by_stem, sort_by_number
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import COMPONENT_PARAMETERS, FAMILY, Layout, ParameterBinding
from fcscore.scores.families import FAMILIES, Family, get_family


class MissingParametersError(DataError):
    """A table lacks some of a family's parameters."""

    def __init__(self, message: str, found: Collection[str] = ()) -> None:
        super().__init__(message)
        self.found = set(found)


@dataclass
class FamilyOptions:
    """--family, --lower, --upper and --param, which note whether any table had a use for them."""

    default: str | None
    by_model: dict[str, str]
    given: dict[str, float | str]
    used: set[str] = field(default_factory=set)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, inputs: InputOptions) -> FamilyOptions:
        named = [entry.rpartition("=") for entry in inputs.family]
        defaults = {get_family(family).name for model, _, family in named if not model}
        if len(defaults) > 1:
            raise UsageError(
                f"--family is given as {' and '.join(sorted(defaults))}. "
                "Say which model has which, as in --family MODEL=FAMILY."
            )
        given: dict[str, float | str] = {}
        for entry in inputs.param:
            name, _, value = (fold_name(text) for text in entry.partition("="))
            if not (name and value):
                raise UsageError(f"--param '{entry}' must be NAME=NUMBER or NAME=COLUMN.")
            try:
                given[name] = float(value)
            except ValueError:
                given[name] = value
        bounds = {"lower": inputs.lower, "upper": inputs.upper}
        given |= {name: float(bound) for name, bound in bounds.items() if bound is not None}
        if unset := [name for name, value in given.items() if value != value]:
            raise UsageError(f"The parameter {unset[0]} is given as NaN. Give a number.")
        by_model = {model.strip(): get_family(family).name for model, _, family in named if model}
        return cls(next(iter(defaults), None), by_model, given)

    def family_of(self, model: str | None) -> str | None:
        if model in self.by_model:
            self.used.add(f"model {model}")
            return self.by_model[model]
        return self.default

    def check_all_used(self, models: Collection[str], families: Collection[str]) -> None:
        for model, family in self.by_model.items():
            if f"model {model}" not in self.used:
                raise UsageError(
                    f"--family {model}={family} names no model with a parameter table."
                    f"{suggestion(model, models)} The models are {', '.join(models)}."
                )
        known = [p.name for family in families for p in FAMILIES[family].parameters]
        for name, value in self.given.items():
            if name in self.used:
                continue
            if not families:
                raise UsageError(f"The parameter {name} is given, but no table holds parameters.")
            if isinstance(value, str) and any(FAMILIES[f].parameter_for(name) for f in families):
                raise UsageError(f"--param {name}={value}: no parameter table has that column.")
            raise UsageError(
                f"{' and '.join(families)} has no parameter '{name}'.{suggestion(name, known)} "
                f"Its parameters are {', '.join(dict.fromkeys(known))}."
            )


def parameter_layout(
    columns: TableColumns, free: list[str], options: FamilyOptions, member_col: str | None = None
) -> Layout | None:
    """The table as parameters among its `free` columns, or None when no family is named for it."""
    component = "component" if "component" in free and "m" in free else None
    component = member_col if member_col in free else component
    if FAMILY in free:
        return _by_row(columns, free, options, FAMILY, component)
    named = options.by_model.keys()
    if named and columns.model is None and named & set(columns.distinct_texts(MODEL, True)):
        return _by_row(columns, free, options, MODEL, component)
    name = options.family_of(columns.model or columns.default_model)
    if name is None and component and "s" in free:
        name = "mixt" if "df" in free or "df" in options.given else "mixnorm"
    if name is None:
        return None
    binding = _bind(FAMILIES[name], columns, free, options)
    label = component if FAMILIES[name].mixture else None
    return Layout("parametric", label=label, bindings=(("", binding),))


def _by_row(
    columns: TableColumns,
    free: list[str],
    options: FamilyOptions,
    selector: str,
    component: str | None,
) -> Layout:
    """Rows of several families: each takes its parameters from the columns that it fills."""
    candidates = [
        name for name in free if columns.is_numeric(name) or columns.types[name] == "list"
    ]
    wanted = set(options.given.values()) | {
        name for stem in COMPONENT_PARAMETERS for name in runs_by_stem(free).get(stem, ())
    }
    candidates = [
        name
        for name in candidates
        if name in wanted or any(family.parameter_for(name) for family in FAMILIES.values())
    ]
    filled: dict[str, set[str]] = defaultdict(set)
    places = {}
    for rows in columns.scan([selector], candidates):
        key = rows.keys[selector].compact()
        for entry, label in enumerate(key.texts()):
            own = key.codes == entry
            if label not in places:
                places[label] = (rows.detach(np.array([np.argmax(own)])), 0)
            filled[label] |= {c for c in candidates if not np.isnan(rows.numbers[c][own]).all()}
    bindings = {}
    for label, own_columns in filled.items():
        name = label if selector == "family" else options.family_of(label)
        if selector == "family" and is_missing(label):
            name = options.family_of(columns.model or columns.default_model)
        if name is None and (selector == "family" or not own_columns):
            continue  # its rows count as missing
        if name is None:
            raise UsageError(
                f"{columns.name}: no family for '{label}'. Add --family {label}=FAMILY."
            )
        try:
            family = get_family(name)
        except UsageError as error:
            raise DataError(f"{places[label][0].place(0)}: {error}") from None
        try:
            binding = _bind(family, columns, [c for c in free if c in own_columns], options)
        except MissingParametersError:  # a parameter that is blank in all its rows
            binding = _bind(family, columns, free, options)
        bindings[label] = binding
    asked = (
        options.family_of(columns.model or columns.default_model) if selector == "family" else None
    )
    if asked and (others := {b.family for b in bindings.values()} - {asked}):
        options.cautions.append(
            f"{columns.name}: its family column says {', '.join(sorted(others))}, and is used "
            f"rather than --family {asked}. To overrule the column, add --ignore family."
        )
    return Layout(
        "parametric", label=component, bindings=tuple(bindings.items()), selector=selector
    )


def _bind(
    family: Family, columns: TableColumns, free: list[str], options: FamilyOptions
) -> ParameterBinding:
    found: dict[str, tuple[str, ...]] = {}
    constants: dict[str, float] = {}
    used = set()
    for name, value in options.given.items():
        parameter = family.parameter_for(name)
        if parameter is None:
            continue
        if not isinstance(value, str):
            constants[parameter] = value
        elif value in columns:
            found[parameter] = (value,)
        elif family.mixture and (several := _several(columns, value)):
            found[parameter] = several
        else:
            continue
        used.add(name)
    free = [name for name in free if not any(name in own for own in found.values())]
    for parameter, names in _named(family, columns, free).items():
        if parameter in constants:
            _note_overruled(columns, names[0], constants[parameter], options)
        elif parameter not in found:
            found[parameter] = (_one_of(names, parameter, columns),)
    if family.mixture and "m" not in found:
        found = _components(columns, free) | found
    if len({len(found[n]) for n in COMPONENT_PARAMETERS if family.mixture and n in found}) > 1:
        raise UsageError(f"{columns.name}: --param must give m, s and w as many columns each.")
    _check_complete(family, columns, found, constants)
    options.used |= used
    return ParameterBinding(family.name, tuple(found.items()), tuple(constants.items()))


def _several(columns: TableColumns, patterns: str) -> tuple[str, ...]:
    """A parameter of each component of a mixture: globs or names, with + between them."""
    return tuple(
        n for pattern in patterns.split("+") for n in sort_by_number(columns.matching([pattern]))
    )


def _named(family: Family, columns: TableColumns, free: list[str]) -> dict[str, list[str]]:
    named = defaultdict(list)
    for name in free:
        parameter = family.parameter_for(name)
        if parameter and (name != "location" or columns.is_mostly_numeric(name)):
            named[parameter].append(name)
    return named


def _one_of(names: list[str], parameter: str, columns: TableColumns) -> str:
    if len(names) > 1 and "location" in names and columns.types["location"] != "float":
        names = [name for name in names if name != "location"]
    if len(names) > 1:
        raise DataError(
            f"{columns.name}: {columns.format_names(names)} could each be the parameter {parameter}. "
            f"Choose one with --param {parameter}=COLUMN."
        )
    return names[0]


def _components(columns: TableColumns, free: list[str]) -> dict[str, tuple[str, ...]]:
    numbered = {
        stem: own for stem, own in runs_by_stem(free).items() if stem in COMPONENT_PARAMETERS
    }
    if len({tuple(own.values()) for own in numbered.values()}) > 1:
        names = [name for own in numbered.values() for name in own]
        raise DataError(
            f"{columns.name}: the mixture columns {columns.format_names(names)} do not pair up. "
            "Give each component its m and s, and a w to all or to none."
        )
    return {stem: tuple(own) for stem, own in numbered.items()}


def _note_overruled(columns: TableColumns, name: str, value: float, options: FamilyOptions) -> None:
    if not columns.is_numeric(name):
        return
    written = [
        float(text.replace(columns.table.decimal, ".")) for text in columns.non_missing_texts(name)
    ]
    if any(number != value for number in written):
        options.cautions.append(
            f"{columns.name}: the column {columns.original_names[name]} is not used, "
            f"because an option sets that parameter to {value:g}."
        )


def _check_complete(
    family: Family,
    columns: TableColumns,
    found: dict[str, tuple[str, ...]],
    constants: dict[str, float],
) -> None:
    if family.mixture and (fixed := [name for name in constants if name in COMPONENT_PARAMETERS]):
        raise UsageError(f"--param {fixed[0]}: a mixture's components must come from columns.")
    probe = {
        name: np.ones((1, 1) if family.mixture and name in COMPONENT_PARAMETERS else 1)
        for name in [*found, *constants]
    }
    try:
        family.complete(probe)
        if not probe:
            raise UsageError(f"{family.name} needs {family.signature()}")
    except UsageError as error:
        taken = [name for names in found.values() for name in names]
        spare = [columns.original_names[name] for name in columns if name not in taken]
        lacking = [p.name for p in family.parameters if p.default is None and p.name not in probe]
        hint = next((text for name in lacking if (text := suggestion(name, spare))), "")
        if "location" in lacking and "location" in columns:
            hint = " Here location is a key, since it holds text or the observations have it too."
        raise MissingParametersError(
            f"{columns.name}: {str(error).rstrip('.')}. Its columns are {columns.format_names()}.{hint} "
            "Name a column with --param NAME=COLUMN, or give a constant with --param NAME=NUMBER.",
            taken,
        ) from None


def fitting_families(columns: TableColumns, free: list[str]) -> list[str]:
    """The families whose parameters the table has, for a hint."""
    blank = FamilyOptions(None, {}, {})
    fitting = {}
    for family in FAMILIES.values():
        try:
            binding = _bind(family, columns, free, blank)
        except (DataError, UsageError):
            continue
        fitting[family.name] = len(binding.roles())
    most = max(fitting.values(), default=0)
    return [name for name, count in fitting.items() if count == most]
