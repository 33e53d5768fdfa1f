"""The commands `fit` and `predict`."""

from typing import Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

_COLUMNS = o.without(
    o.COLUMNS,
    "quantiles",
    "level_col",
    "categories",
    "category_col",
    "prob_col",
    "lead_cols",
    "loss_col",
    "crossing",
    "bin_cols",
    "bin_edges",
)
_CASES = o.without(o.CASES, "over", "transform")

Train = Annotated[
    str,
    typer.Argument(
        metavar="TRAIN", help="Past ensembles, or a sample of observations.", show_default=False
    ),
]
Save = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Save the model as JSON, for `predict`.", show_default=False),
]
Constant = Annotated[
    bool, typer.Option("--constant", help="Fit constant parameters, even if there is an ensemble.")
]
Components = Annotated[
    int | None, typer.Option(metavar="N", help="Of a mixture; 2 by default.", show_default=False)
]
SavedModel = Annotated[
    str, typer.Argument(metavar="MODEL", help="A file from `fit --save`.", show_default=False)
]
Ensembles = Annotated[
    str, typer.Argument(metavar="ENSEMBLE", help="The cases to forecast.", show_default=False)
]


@command(
    o.SCORE,
    o.without(o.FAMILY, "family_col"),
    _COLUMNS,
    _CASES,
    o.GRIDS,
    o.FILES,
    o.only(o.TEST, "variance", "horizon", "seed"),
    o.OUTPUT,
    o.MACHINE,
)
def fit(
    console: Console,
    train: Train,
    obs: o.Obs = None,
    save: Save = None,
    constant: Constant = False,
    components: Components = None,
    **options: Any,
) -> None:
    """Fit a family by minimum --score: crps (the default) or logs.

    From ensembles, location = a0 + a1 * mean and log(scale) = b0 + b1 * log(sd).

    From observations alone, the parameters are constants. --param NAME=X holds one fixed.

    Example: fcscore fit ensemble.parquet obs.parquet --family cnorm --lower 0 --save model.json
    """
    from fcscore.api.fit import fit_table

    table, _ = fit_table(
        train,
        obs,
        save=save,
        constant=constant,
        components=components,
        output=console.output,
        **options,
    )
    quiet = {"family", "se_method", "se_df", *(["converged"] * all(table["converged"].to_pylist()))}
    console.result(table, [name for name in table.column_names if name not in quiet])


@command(
    o.without(_COLUMNS, "key", "obs_time"),
    o.without(_CASES, "by", "weight"),
    o.without(o.GRIDS, "interpolate"),
    o.FILES,
    o.OUTPUT,
    o.MACHINE,
)
def predict(console: Console, model: SavedModel, ensemble: Ensembles, **options: Any) -> None:
    """Turn ensembles into a table of parameters, which the scoring commands read with no options.

    Example: fcscore predict model.json ensemble.parquet
    """
    from fcscore.api.predict import predict_table

    table = predict_table(model, ensemble, output=console.output, **options)
    if console.output and console.format == "table":
        console.save(table)
        console.write([f"Wrote {len(table):,} forecasts to {console.output}."])
    else:
        console.result(table)
