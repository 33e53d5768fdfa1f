"""Small synthetic tables in the documented layouts, all of one set of forecasts."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

CASE = ["station", "date", "lead"]
MEMBERS = [f"m{number}" for number in range(1, 6)]
LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)


def tables():
    """Each table under the name of its file."""
    rng = np.random.default_rng(85618)
    days = pd.date_range("2025-01-10", periods=30).strftime("%Y-%m-%d")
    obs = pd.MultiIndex.from_product([["Alder", "Brook"], days], names=CASE[:2]).to_frame(False)
    obs["obs"] = rng.normal(8, 3, len(obs)).round(1)
    known = obs.merge(pd.DataFrame({"lead": [24, 48]}), how="cross")
    cases, n = known[CASE], len(known)
    centre = (known["obs"] + rng.normal(0, known["lead"] / 30)).round(1)
    scale = (known["lead"] / 30 * rng.uniform(0.8, 1.3, n)).round(2)
    ensemble = cases.assign(**{m: rng.normal(centre, scale).round(1) for m in MEMBERS})
    normal = cases.assign(location=centre, scale=scale)
    point = cases.assign(forecast=centre)
    quantiles = pd.concat(
        cases.assign(quantile=p, value=(centre + scale * ndtri(p)).round(1)) for p in LEVELS
    ).sort_index(kind="stable")
    issued = (pd.to_datetime(cases["date"]) - pd.to_timedelta(cases["lead"], "h")).astype(str)
    chance = ((ensemble[MEMBERS] > 8).sum(axis=1) + 1) / 8
    few = cases["date"] < "2025-01-15"
    long = ensemble[few].melt(CASE, var_name="member")
    second = cases.assign(forecast=(centre + rng.normal(0.5, 1.5, n)).round(1))
    return {
        "obs.csv": obs,
        "ensemble.csv": ensemble,
        "normal.csv": normal,
        "biased.csv": normal.assign(location=(centre + 1.5).round(1)),
        "point.csv": point,
        "issued.csv": point.assign(date=issued).rename(
            columns={"date": "issue_time", "lead": "lead_hours"}
        ),
        "started.csv": point.assign(date=issued, lead=cases["lead"] // 24).rename(
            columns={"date": "started"}
        ),
        "renamed.csv": point[few].rename(columns={"station": "site", "date": "valid"}),
        "models.csv": pd.concat([point.assign(model="ours"), second.assign(model="theirs")]),
        "weighted_obs.csv": obs.assign(area=np.where(obs["station"] == "Alder", 1.0, 2.5)),
        "gappy_obs.csv": obs.assign(obs=obs["obs"].mask(obs.index % 9 == 0, -999)),
        "long.csv": long.assign(member=long["member"].str[1:]),
        "lists.parquet": cases.assign(members=ensemble[MEMBERS].to_numpy().tolist())[few],
        "mixture.csv": cases.assign(m1=centre, s1=scale, w1=0.7, m2=8.0, s2=3.0, w2=0.3)[few],
        "event.csv": cases.assign(prob=chance)[few],
        "categories.csv": pd.concat(
            known.assign(category=name, prob=p, obs=np.where(known["obs"] > 8, "mild", "cold"))[few]
            for name, p in (("cold", 1 - chance), ("mild", chance))
        ),
        "impossible.csv": normal.assign(scale=scale.mask(cases.index == 3, -1))[few],
        "twice.csv": pd.concat([point[:4], point[:1]]),
        "scoringutils.csv": quantiles.merge(obs[obs["date"] < "2025-01-13"])
        .assign(model="ours")
        .rename(
            columns={
                "date": "target_end_date",
                "obs": "observed",
                "quantile": "quantile_level",
                "value": "predicted",
            }
        ),
        "verif.txt": pd.DataFrame(
            {
                "date": issued.str.replace("-", ""),
                "leadtime": cases["lead"],
                "location": np.where(cases["station"] == "Alder", 415, 416),
                "obs": known["obs"],
                "fcst": centre,
            }
        ),
        **_hub(rng),
    }


def _hub(rng):
    weeks = pd.date_range("2025-01-04", periods=5, freq="7D")
    truth = pd.MultiIndex.from_product([weeks, ["01", "02"]], names=["date", "location"])
    truth = pd.Series(rng.integers(80, 140, len(truth)), truth, name="observation")
    files = {
        "hub/target-data/time-series.csv": truth.reset_index()
        .rename(columns={"date": "target_end_date"})
        .assign(target="cases")
    }
    for model, error in (("team-sharp", 6), ("team-vague", 20)):
        for week in weeks[:3]:
            rows = []
            for location in ("01", "02"):
                for horizon in (1, 2):
                    end = week + pd.Timedelta(weeks=horizon)
                    centre = rng.normal(truth[end, location], error)
                    rows += [
                        {
                            "reference_date": week,
                            "target": "cases",
                            "horizon": horizon,
                            "location": location,
                            "target_end_date": end,
                            "output_type": "quantile",
                            "output_type_id": p,
                            "value": round(centre + error * ndtri(p)),
                        }
                        for p in LEVELS[::2]
                    ]
            files[f"hub/model-output/{model}/{week:%Y-%m-%d}-{model}.csv"] = pd.DataFrame(rows)
    return files


def write(folder):
    for name, table in tables().items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".parquet":
            table.to_parquet(path, index=False)
        else:
            table.to_csv(path, index=False, sep=" " if path.suffix == ".txt" else ",")
    point = pd.read_csv(folder / "point.csv", parse_dates=["date"])
    point.to_csv(folder / "german.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
