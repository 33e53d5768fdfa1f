"""Precipitation at Innsbruck: three censored regressions against the raw ensemble.

    python examples/innsbruck.py FOLDER

FOLDER holds train.csv (the ensemble with its observation), ensemble.csv and obs.csv, all as square
roots of millimetres. This is section 4.1 of Jordan, Krüger and Lerch (2019).
"""

import argparse
from pathlib import Path

import pandas as pd

import fcscore

FAMILIES = ("clogis", "cnorm", "ct")


def case_study(folder, score="logs"):
    """The coefficients of each family, and the paper's table of the mean CRPS."""
    ensemble = folder / "ensemble.csv"
    models = {
        family: fcscore.fit(folder / "train.csv", family=family, lower=0, score=score)
        for family in FAMILIES
    }
    forecasts = {family: fcscore.predict(model, ensemble) for family, model in models.items()}
    scores = fcscore.evaluate({**forecasts, "ensemble": ensemble}, folder / "obs.csv")
    coefficients = pd.concat(models.values())[["family", "a0", "a1", "b0", "b1", "log_df"]]
    return coefficients, scores


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of train.csv, ensemble.csv and obs.csv")
    parser.add_argument(
        "--score", choices=["logs", "crps"], default="logs", help="to minimise (%(default)s)"
    )
    try:
        tables = case_study(**vars(parser.parse_args()))
    except fcscore.FcscoreError as error:
        parser.exit(error.exit_status, f"error: {error}\n")
    texts = [table.to_string(index=False, float_format="%.3f", na_rep="") for table in tables]
    print(*texts, sep="\n\n")


if __name__ == "__main__":
    main()
