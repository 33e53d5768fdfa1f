"""A forecast hub of 1,500 files: `fcscore rank` against a pandas script that only scores it.

    .venv-bench/bin/python benchmarks/hub.py --fcscore .venv/bin/fcscore

The hub is synthetic and seeded: 50 models, 30 rounds, 50 locations, 4 horizons and 23 levels. It
is written to benchmarks/data once, and takes 0.5 GB.
"""

import argparse
import csv
import io
import math
import sys
from pathlib import Path

from whole_runs import HERE, race

MODELS, ROUNDS, LOCATIONS, HORIZONS = 50, 30, 50, 4
LEVELS = [0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99]
TARGET = "wk inc flu hosp"
OBSERVED = ["location", "target", "target_end_date"]


def write(hub: Path) -> None:
    import numpy as np
    import pandas as pd
    from scipy.stats import norm

    rng = np.random.default_rng(0)
    weeks = pd.date_range("2024-10-05", periods=ROUNDS + HORIZONS, freq="7D").strftime("%Y-%m-%d")
    places = np.array([*(f"{number:02}" for number in range(1, LOCATIONS)), "US"])
    truth = rng.poisson(rng.uniform(50, 900, LOCATIONS), (len(weeks), LOCATIONS))
    place, horizon, level = np.indices((LOCATIONS, HORIZONS, len(LEVELS))).reshape(3, -1)
    for number in range(MODELS):
        folder = hub / "model-output" / f"team{number:02}-model"
        folder.mkdir(parents=True, exist_ok=True)
        for week in range(ROUNDS):
            spread = 0.1 + 0.004 * number
            error = rng.normal(0, spread, (LOCATIONS, HORIZONS))[place, horizon]
            values = truth[week + horizon, place] * np.exp(error + spread * norm.ppf(LEVELS)[level])
            rows = {
                "reference_date": weeks[week],
                "target": TARGET,
                "horizon": horizon,
                "target_end_date": weeks[week + horizon],
                "location": places[place],
                "output_type": "quantile",
                "output_type_id": np.array(LEVELS)[level],
                "value": values.round(2),
            }
            pd.DataFrame(rows).to_csv(folder / f"{weeks[week]}-{folder.name}.csv", index=False)
    oracle = pd.DataFrame(truth, weeks.rename("target_end_date"), pd.Index(places, name="location"))
    oracle = oracle.stack().rename("oracle_value").reset_index().assign(target=TARGET)
    (hub / "target-data").mkdir(exist_ok=True)
    oracle.to_csv(hub / "target-data" / "oracle-output.csv", index=False)


def with_pandas(hub: Path, engine: str) -> None:
    """Each model's mean WIS. A model at a time, which keeps the memory small."""
    import numpy as np
    import pandas as pd

    # The pyarrow reader finds that locations are text, and telling it so only slows it.
    options = {"engine": engine} if engine == "pyarrow" else {"dtype": {"location": str}}
    oracle = pd.read_csv(hub / "target-data" / "oracle-output.csv", **options)
    print("model,wis")
    for folder in sorted((hub / "model-output").iterdir()):
        rows = pd.concat(pd.read_csv(file, **options) for file in sorted(folder.glob("*.csv")))
        rows = rows[rows["output_type"] == "quantile"].merge(oracle, on=OBSERVED)
        level, error = rows["output_type_id"].astype(float), rows["oracle_value"] - rows["value"]
        rows["wis"] = 2 * np.maximum(level * error, (level - 1) * error)
        cases = rows.groupby(["reference_date", "horizon", *OBSERVED], sort=False)["wis"].mean()
        print(f"{folder.name},{cases.mean()}")


def means(output: str) -> dict[str, float]:
    return {row["model"]: float(row["wis"]) for row in csv.DictReader(io.StringIO(output))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fcscore", default="fcscore")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--hub", type=Path, default=HERE / "data" / "hub")
    parser.add_argument(
        "--script", choices=["c", "pyarrow"], help="be the script, with this reader"
    )
    arguments = parser.parse_args()
    hub = arguments.hub
    if not (hub / "target-data" / "oracle-output.csv").exists():
        write(hub)
    if arguments.script:
        return with_pandas(hub, arguments.script)
    script = [sys.executable, __file__, "--hub", str(hub), "--script"]
    commands = {f"pandas {engine}": [*script, engine] for engine in ("c", "pyarrow")}
    commands["fcscore"] = [arguments.fcscore, "rank", str(hub), "--score", "wis"]
    results = race(commands, arguments.rounds)
    ours = results.pop("fcscore")
    print("| reader | fcscore rank | pandas script | times as fast |\n|---|---|---|---|")
    for name, theirs in results.items():
        got, want = means(ours.output), means(theirs.output)
        if got.keys() != want.keys() or not all(math.isclose(got[m], want[m]) for m in want):
            sys.exit(f"{name} gives {want}, and fcscore {got}")
        print(f"| {name} | {ours} | {theirs} | {theirs.seconds / ours.seconds:.1f} |")


if __name__ == "__main__":
    main()
