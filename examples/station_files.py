"""Write the synthetic files of docs/start.md: two models' daily ensembles, and observations.

python examples/station_files.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = pd.date_range("2025-01-01", "2025-03-03")
SITES, LEADS, MEMBERS = ["Ashford", "Brook", "Coldpass"], [24, 48, 72], 8
CLIMATE = {"temperature": (4.0, 3.0), "pressure": (101_300.0, 900.0)}  # mean and spread
# Each model's error at one day, as a share of that spread.
ERRORS = {
    "operational": {"temperature": 0.25, "pressure": 0.25},
    "candidate": {"temperature": 0.35, "pressure": 0.15},
}


def write(folder: Path) -> None:
    rng = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product([DAYS, SITES, CLIMATE], names=["day", "site", "element"])
    obs = keys.to_frame(index=False)
    mean, spread = np.array([CLIMATE[element] for element in obs.element]).T
    obs["measured"] = (mean + spread * rng.normal(size=len(obs))).round(1)
    folder.mkdir(parents=True, exist_ok=True)
    obs.to_csv(folder / "observed.csv", index=False)

    cases = obs.assign(spread=spread).merge(pd.DataFrame({"ahead": LEADS}), "cross")
    cases["made"] = cases.day - pd.to_timedelta(cases.ahead, "h")
    for model, errors in ERRORS.items():
        size = cases.spread * cases.element.map(errors) * np.sqrt(cases.ahead / 24)
        centre = cases.measured + size * rng.normal(size=len(cases))
        members = {
            f"m{number}": (centre + size * rng.normal(size=len(cases))).round(1)
            for number in range(1, MEMBERS + 1)
        }
        (folder / model).mkdir(exist_ok=True)
        for made, own in (
            cases[["made", "ahead", "site", "element"]].assign(**members).groupby("made")
        ):
            own.to_csv(folder / model / f"{made:%F}.csv", index=False)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(Path(sys.argv[1]))
