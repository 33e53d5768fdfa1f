"""Every option that commands share, declared once and grouped by what it is about."""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from inspect import Parameter
from typing import Annotated, Any, get_args

import typer

Group = dict[str, Parameter]


def _group(panel: str, **options: tuple[Any, ...]) -> Group:
    """Each option is (type, metavar, help, *flags); its flag is its name unless given."""
    group = {}
    for name, (kind, metavar, text, *flags) in options.items():
        flags = flags or ["--" + name.replace("_", "-")]
        declared = typer.Option(
            *flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
        )
        group[name] = Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=False if kind is bool else None,
            annotation=Annotated[kind if kind is bool else kind | None, declared],
        )
    return group


def only(group: Group, *names: str) -> Group:
    return {name: group[name] for name in names}


def without(group: Group, *names: str) -> Group:
    return {name: option for name, option in group.items() if name not in names}


def hiding(group: Group, names: Collection[str]) -> Group:
    """The same options, of which these are accepted but left out of the help."""

    def hidden(option: Parameter) -> Parameter:
        kind, declared = get_args(option.annotation)
        declared = copy(declared)
        declared.hidden = True
        return option.replace(annotation=Annotated[kind, declared])

    return {name: hidden(option) if name in names else option for name, option in group.items()}


Texts = list[str]

_SOURCE = "A file, a folder, a quoted glob or - for standard input. NAME=PATH names the model."
Forecasts = Annotated[str, typer.Argument(metavar="FORECASTS", help=_SOURCE, show_default=False)]
Models = Annotated[
    list[str],
    typer.Argument(
        metavar="FORECASTS", help=f"Forecasts or per-case scores. {_SOURCE}", show_default=False
    ),
]
_OBS = "The observations, unless the forecasts carry them."
Obs = Annotated[str | None, typer.Argument(metavar="OBS", help=_OBS, show_default=False)]

OBS = _group("Options", obs=(str, "PATH", _OBS))
SCORE = _group(
    "Options", score=(Texts, "NAME", "A score from `fcscore scores`; repeat it for more.")
)
BASELINE = _group(
    "Options",
    baseline=(
        str,
        "NAME",
        "The model to measure the others against, or one built from the observations: "
        "climatology, seasonal or persistence.",
    ),
    window_days=(int, "N", "Of the seasonal baseline: the days on each side; 15 by default."),
)
ANOMALIES = BASELINE | _group(
    "Options", baseline=(str, "seasonal", "Add the anomaly correlation against the seasonal mean.")
)
PLOT = _group("Output", plot=(str, "FILE", "Draw the result as PNG, SVG or PDF."))

FAMILY = _group(
    "Forecasts",
    family=(Texts, "[MODEL=]F", "The parametric family, of every parameter table or of one model."),
    lower=(float, "X", "The lower bound of a censored or truncated family, or an open bin."),
    upper=(float, "X", "The upper bound."),
    param=(Texts, "NAME=X", "A parameter as a constant, or as NAME=COLUMN."),
    family_col=(str, "COL", "The family of each row."),
)
COLUMNS = _group(
    "The forecast's columns (guessed unless given)",
    members=(str, "COL,...", "The ensemble's members, as names or globs."),
    quantiles=(
        str,
        "COL[=P],...",
        "The quantiles, each with its level unless its name ends in it.",
    ),
    forecast_col=(str, "COL,...", "The points, a column for each model, or a long table's values."),
    prob_col=(str, "COL,...", "The probability of an event, or of each category or bin."),
    bin_edges=(str, "X,...", "The edges of the bins in --prob-col; -inf and inf are open ends."),
    bin_cols=(str, "LOWER,UPPER", "In a long table: the edges of a histogram's bin."),
    lead_cols=(str, "COL,...", "Points in a column for each lead, numbered in its name."),
    loss_col=(
        str,
        "COL,...",
        "Scores computed elsewhere, a column for each model; the score is loss.",
    ),
    crossing=(str, "error|keep|sort", "What becomes of quantiles out of order; error by default."),
    member_col=(str, "COL,...", "In a long table: the member, or a mixture's component."),
    level_col=(str, "COL", "In a long table: the quantile's level."),
    category_col=(str, "COL", "In a long table: the category."),
    categories=(Texts, "A,B,...", "The categories in their order; of an event, the event last."),
    member_weights=(str, "COL,...", "The members' weights."),
    model_col=(str, "COL", "The model of each row."),
) | _group(
    "Times and keys (guessed unless given)",
    layout=(Texts, "[MODEL=]FILE", "A file from `check --save`, or the name of a format."),
    doubts=(str, "warn|refuse|ignore", "What a doubtful reading does; refuse exits with 3."),
    obs_col=(str, "COL", "The observation."),
    key=(Texts, "COL[=OBS_COL]", "The columns that match forecasts with observations."),
    valid_time=(str, "COL,...", "The time that is forecast, whole or in parts such as date,hour."),
    issue_time=(str, "COL,...", "The time that the lead is added to, likewise."),
    obs_time=(str, "COL,...", "The observations' time, likewise."),
    lead=(str, "COL", "How far ahead the forecast is."),
    lead_unit=(str, "UNIT", "What a lead counts: hours, days, months, ..., or such as 30min."),
    lead_start=(float, "N", "The lead of the issue time itself; 0 by default."),
    match=(str, "hour|day|month", "Let times meet that fall in the same such period."),
    shift=(
        str,
        "LENGTH",
        "Move the valid time, as --shift=-1h does from an hour's end to its start.",
    ),
    calendar=(str, "NAME", "Of a climate model's dates: 360_day, noleap or all_leap."),
    timezone=(str, "ZONE", "Of times that name none, and of the calendar; UTC by default."),
    time=(Texts, "COL", "What puts the cases in the order of time."),
    id=(Texts, "COL", "A further column that tells cases apart."),
    ignore=(Texts, "COL", "A column that is neither forecast, key nor identity."),
)
CASES = _group(
    "Cases",
    by=(Texts, "COL", "Group by columns, or by the time's year, month, season or hour."),
    where=(Texts, "'COL<=X'", "Keep the cases that pass: = != < <= > >=, or COL=A,B."),
    weight=(str, "COL", "Case weights. A grid has its areas, unless this is none."),
    over=(str, "COL,...", "The keys whose values make up one multivariate case."),
    transform=(str, "sqrt|log1p", "Transform members, quantiles and observations together."),
    strict=(bool, None, "Fail on a case that lacks its observation or part of its forecast."),
    skip_invalid=(bool, None, "Leave out impossible forecasts instead of failing."),
    duplicates=(str, "error|newest", "For a case or an observation that came more than once."),
)
GRIDS = _group(
    "Grids (NetCDF, Zarr and GRIB)",
    var=(Texts, "NAME[=OBS_NAME]", "The variable. Several are scored apart."),
    interpolate=(str, "bilinear|nearest", "To the observations' points; bilinear by default."),
    region=(Texts, "NAME=S,N,W,E", "A box, or nh, sh or tropics. It gives the key region."),
    mask=(str, "FILE[:VAR]", "A field that marks the points to score, or numbers regions."),
    deaccumulate=(str, "PERIOD", "Score a running total's rise over a period, such as 6h."),
    obs_units=(Texts, "UNIT", "Of the observations, which the forecasts are converted to."),
)
FILES = _group(
    "Text files (detected unless given)",
    na=(Texts, "TEXT", "A further spelling of a missing number, such as -999."),
    separator=(
        str,
        "CHAR",
        "comma, semicolon, tab, pipe, spaces or a character.",
        "--separator",
        "--sep",
        "--delimiter",
    ),
    decimal=(str, "CHAR", "The decimal mark."),
    thousands=(str, "CHAR", "The mark between thousands."),
    encoding=(str, "NAME", "Such as utf-8, utf-16 or cp1252."),
    header_line=(int, "N", "The line with the column names."),
    sheet=(str, "NAME", "The sheet of a workbook. FILE#NAME names one for a single file."),
    date_order=(str, "dmy|mdy", "How to read 01/02/2024."),
)
SETTINGS = _group(
    "Settings of the scores",
    estimator=(str, "NAME", "For ensembles: ecdf (the default), fair, kde or split."),
    bandwidth=(float, "X", "Of the kernel density; R's bw.nrd by default."),
    above=(
        str,
        "X,...",
        "The event, or the region of a weighted score, lies above X: a number, a column, or a "
        "percentile of each station such as 90%. Several give a row each.",
    ),
    below=(str, "X,...", "It lies below X."),
    level=(Texts, "P,...", "The quantile levels to score."),
    coverage=(float, "P", "Such as 0.9: of the interval score, and of bounds that name no level."),
    threshold=(
        Texts,
        "X,...",
        "The bounds between the categories of the rps, written as for --above.",
    ),
    weight_function=(str, "NAME", "Of a weighted score: center, tails, left or right."),
    weight_location=(float, "X", "The centre of a threshold weight function; 0 by default."),
    weight_scale=(float, "X", "Its width; 1 by default."),
    beta=(float, "X", "The exponent of the energy score, in (0, 2]; 1 by default."),
    p=(float, "X", "The order of the variogram score; 0.5 by default."),
    pair_weights=(str, "NAME|FILE", "Of the variogram score: unit, inverse-distance or a matrix."),
    component_weights=(Texts, "W,...", "In the sum of marginal scores."),
    scale=(str, "COL", "Divide the scores of each case by this column, as mase needs."),
    circular=(float, "TURN", "The values are directions, with a turn of 360, say."),
)
TEST = _group(
    "Tests and intervals",
    variance=(
        str,
        "NAME",
        "ewc, persistent, acf, bartlett, iid or bootstrap. By default ewc, or persistent where "
        "that would mislead; iid without a time column.",
    ),
    horizon=(int, "H", "The forecast horizon in steps of time; selects acf, as R's dm.test."),
    alpha=(float, "P", "The significance level; 0.05 by default."),
    dist=(str, "t|normal", "The reference distribution."),
    alternative=(str, "NAME", "two-sided (the default), or less or greater: model_a's mean is."),
    adjust=(str, "holm|maxt|bh|none", "The adjustment for many rows; holm by default."),
    fail_if=(str, "worse|not-better", "Exit with 1 if some model is that, against the baseline."),
    margin=(str, "1%|X", "For --fail-if: how much worse than the baseline a model may be."),
    ci=(bool, None, "Give a confidence interval for each mean."),
    resamples=(int, "N", "Of the bootstrap, or rotations; 1999 by default."),
    block_length=(float, "N", "The bootstrap's mean block length, in times."),
    seed=(int, "N", "The random seed."),
)
CONFIDENCE_SET = _group(
    "Tests and intervals",
    variance=(str, "NAME", "ewc, persistent, iid or bootstrap; by default chosen as in compare."),
    horizon=(int, "H", "The forecast horizon in steps of time."),
    block_length=(float, "N", "The mean block length, in times; selects the bootstrap."),
)
OUTPUT = _group(
    "Output",
    output=(
        str,
        "FILE",
        "Write the result to a .csv, .parquet, .nc, .json or .md file.",
        "-o",
        "--output",
    ),
    format=(
        str,
        "NAME",
        "Of standard output: table (on a terminal), csv (otherwise), json or markdown.",
    ),
)
PER_CASE = _group("Output", cases=(str, "FILE", "Also write the score of each case."))
MACHINE = _group(
    "Running",
    threads=(int, "N", "By default, as many as the CPUs that the process may use."),
    memory=(str, "SIZE", "What may wait in memory before it spills to disk; 256MB by default."),
    scheduler=(str, "ADDRESS", "Run on a Dask cluster, given its address or scheduler file."),
)
VERBOSITY = _group(
    "Running",
    quiet=(bool, None, "No warnings and no progress bar.", "-q", "--quiet"),
    verbose=(bool, None, "Say how the files are read, and show tracebacks.", "-v", "--verbose"),
)

READING = FAMILY | COLUMNS | CASES | GRIDS | FILES | MACHINE
FLAGS = frozenset(
    "--" + name.replace("_", "-")
    for name in READING | OBS | SCORE | BASELINE | PLOT | SETTINGS | TEST | OUTPUT | PER_CASE
)
