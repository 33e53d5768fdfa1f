"""Baselines and thresholds that rest on observations which no forecast meets."""

import pandas as pd
import pytest

import fcscore

pytestmark = pytest.mark.filterwarnings("ignore::fcscore.FcscoreWarning")


@pytest.mark.parametrize(("baseline", "above"), [("persistence", "edge"), ("seasonal", "60%")])
def test_a_run_agrees_with_compare_after_older_observations_change(site, baseline, above):
    older = site.obs.assign(date=site.obs.date - pd.Timedelta(days=365))
    site.configure(
        f'input.lead_unit = "days"\nscores.brier.above = "{above}"',
        baseline=f'baseline = "{baseline}"',
        **{"models.emos": "window_days = 3" * (baseline == "seasonal")},
    )
    for shift in (0, 1):
        obs = pd.concat([older.assign(obs=older.obs + shift), site.obs])
        site.write("obs.csv", obs.assign(edge=obs.date.dt.day / 30) if above == "edge" else obs)
        result = site.run()
    assert bool(result.scored) == (above != "edge")
    want = fcscore.compare(
        site.folder / "raw",
        obs=site.folder / "obs.csv",
        score="crps,brier",
        above=above,
        lead_unit="days",
        by="lead",
        baseline=baseline,
        window_days=3,
    )
    got = pd.read_csv(site.output / "comparison_by_lead.csv")
    for column in ("n", "mean_a", "mean_b"):
        assert sorted(got[column]) == pytest.approx(sorted(want[column]))
