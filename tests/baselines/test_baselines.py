"""Persistence and the seasonal baseline against their definitions, on synthetic data."""

import numpy as np
import pandas as pd
import pytest

import fcscore

pytestmark = pytest.mark.filterwarnings("ignore::fcscore.FcscoreWarning")
DAY = pd.Timedelta(days=1)


def observed(times, seed=0):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([times, ["a", "b"]], names=["time", "station"])
    frame = pd.DataFrame({"obs": rng.normal(size=len(index))}, index).reset_index()
    return frame[rng.random(len(frame)) > 0.15].reset_index(drop=True)


def forecast(cases):
    noise = np.random.default_rng(1).normal(size=(2, len(cases)))
    return cases.assign(m1=cases.obs + noise[0], m2=cases.obs + noise[1])


def crps(members, y):
    x = np.asarray(members)
    return np.abs(x - y).mean() - np.abs(x[:, None] - x).mean() / 2


def in_season(obs, case, window):
    years = [k for k in range(-4, 5) if k]
    near = sum(abs(obs.time - (case.time + pd.DateOffset(years=k))) <= window * DAY for k in years)
    alike = (obs.station == case.station) & (obs.time.dt.hour == case.time.hour)
    return obs.obs[(near > 0) & alike].to_numpy()


@pytest.fixture(scope="module")
def years():
    obs = observed(pd.date_range("2018-12-01", "2021-03-10", freq="12h"))
    days = ["2019-12-30", "2020-01-02 12:00", "2020-02-29", "2020-03-03", "2021-02-27"]
    cases = obs[obs.time.isin(pd.to_datetime(days, format="mixed"))]
    return obs, forecast(cases), [in_season(obs, case, 6) for case in cases.itertuples()]


@pytest.mark.parametrize("layout", ["issue", "lead", "carried"])
def test_persistence_is_the_latest_observation_known_and_never_its_own(layout):
    obs = observed(pd.date_range("2024-01-01", periods=14))
    cases = forecast(obs.merge(pd.DataFrame({"lead": [0, 1, 3]}), "cross"))
    cases["issue_time"] = cases.time - cases.lead * DAY

    def error(case):
        known = (obs.time <= case.issue_time) & (obs.time < case.time)
        past = obs.obs[known & (obs.station == case.station)]
        return abs(past.iloc[-1] - case.obs) if len(past) else np.nan

    want = cases.apply(error, axis=1)[cases.time > "2024-01-02"].groupby(cases.lead)
    dropped = {"issue": ["obs", "time"], "lead": ["obs", "issue_time"], "carried": ["time"]}[layout]
    got = fcscore.compare(
        cases.drop(columns=dropped),
        obs=None if layout == "carried" else obs,
        baseline="persistence",
        by="lead",
        lead_unit="days",
        where="time>2024-01-02",
        estimator="fair",
    )
    assert got.mean_b.tolist() == pytest.approx(want.mean().tolist())
    assert got.n.tolist() == want.count().tolist()


def test_persistence_guesses_neither_the_unit_of_a_lead_nor_an_issue_time_in_silence(cli, write):
    cases = forecast(observed(pd.date_range("2024-01-01", periods=14)))
    ran = cli("compare", write("f.csv", cases.assign(lead=2)), "--baseline", "persistence")
    assert (ran.status, ran.codes) == (2, ["baseline-unavailable"]) and "--lead-unit" in ran.err
    ran = cli("compare", write("f.csv", cases), "--baseline", "persistence")
    assert ran.value("mean_b") == pytest.approx(cases.groupby("station").obs.diff().abs().mean())
    assert sorted(ran.codes) == ["baseline-gaps", "no-issue-time"] and "2 of" in ran.err
    stated = cli("compare", "f.csv", "--baseline", "persistence", "--valid-time", "time")
    assert stated.codes == ["baseline-gaps"]


def test_seasonal_windows_cross_new_year_and_leap_days_at_the_same_hour(years):
    obs, cases, members = years
    got = fcscore.compare(
        cases.drop(columns="obs"), obs=obs, baseline="seasonal", window_days=6, by="time,station"
    )
    assert got.mean_b.tolist() == pytest.approx(list(map(crps, members, cases.obs)))


@pytest.mark.parametrize("window", [15, 182])
def test_seasonal_sees_neither_its_observation_nor_the_days_around_it(window):
    obs = pd.DataFrame({"time": pd.date_range("2018-01-01", "2021-12-31"), "obs": 0.0})
    obs.loc[abs(obs.time - pd.Timestamp("2020-01-01")) < 170 * DAY, "obs"] = 1.0
    cases = forecast(obs[obs.time.between("2019-12-29", "2020-01-03")]).drop(columns="obs")
    assert fcscore.compare(cases, obs=obs, baseline="seasonal", window_days=window).mean_b[0] == 1


def test_monthly_data_takes_the_same_month_of_other_years():
    obs = observed(pd.date_range("2015-01-31", periods=60, freq="ME"))
    month = obs.groupby(["station", obs.time.dt.month]).obs
    want = month.transform(
        lambda values: [crps(values.drop(i), y) for i, y in values.items()]
    ).mean()
    ranked = fcscore.rank(forecast(obs), baseline="seasonal").set_index("model")
    assert ranked.crps["seasonal"] == pytest.approx(want)


@pytest.mark.parametrize("baseline", ["climatology", "seasonal", "persistence"])
def test_a_baseline_meets_the_thresholds_of_the_models(baseline):
    cases = forecast(observed(pd.date_range("2015-01-01", periods=40, freq="MS")))
    cases["edge"] = np.where(cases.station == "a", -0.5, 0.5)
    options = {"baseline": baseline, "score": "brier", "by": "station"}
    got = fcscore.compare(cases, above="edge,0", **options).set_index(["station", "threshold"])
    for station, entry, number in (("a", "edge", -0.5), ("b", "0", 0)):
        want = fcscore.compare(cases, above=number, ignore="edge", **options).set_index("station")
        assert got.mean_b[station, entry] == pytest.approx(want.mean_b[station])


def test_a_model_named_persistence_is_used_in_place_of_the_baseline():
    cases = pd.DataFrame({"id": list("abcd"), "obs": 0.0, "forecast": [1.0, 2, 3, 6]})
    models = {"new": cases.assign(forecast=1.0), "persistence": cases}
    assert fcscore.compare(models, baseline="persistence").mean_b[0] == 3


def test_one_year_of_observations_is_refused_for_the_seasonal_baseline(cli, write):
    cases = forecast(observed(pd.date_range("2024-12-01", periods=60)))
    ran = cli("compare", write("f.csv", cases), "--baseline", "seasonal")
    assert (ran.status, ran.codes[0]) == (3, "baseline-unavailable") and "another year" in ran.err


def test_the_anomaly_correlation_is_pearsons_about_the_seasonal_mean(years):
    obs, cases, members = years
    normal = np.array([ensemble.mean() for ensemble in members])
    want = np.corrcoef((cases.m1 + cases.m2) / 2 - normal, cases.obs - normal)[0, 1]
    got = fcscore.calibrate(cases.drop(columns="obs"), obs, baseline="seasonal", window_days=6)
    assert got.anomaly_correlation[0] == pytest.approx(want)


def test_persistence_from_a_record_that_skips_the_issue_times_is_doubted(cli, write):
    steps = pd.DataFrame({"unique_id": "a", "ds": np.arange(40), "y": np.arange(40.0) ** 2})
    for every, doubted in ((2, False), (10, True)):
        cases = steps.assign(cutoff=steps.ds // every * every - 1, A=steps.y + 0.5)
        name = write("cv.csv", cases[cases.ds - cases.cutoff <= 2])
        ran = cli("compare", name, "--baseline", "persistence")
        assert (ran.status, "stale-persistence" in ran.codes) == (0, doubted)


def test_verif_dates_are_issue_times_and_its_leads_are_hours(cli, write):
    rows = [
        f"2024010{day} {lead} 7 {(day + lead / 24) ** 2} 0"
        for day in range(1, 6)
        for lead in (0, 12, 24)
    ]
    name = write("f.txt", "\n".join(["date leadtime location obs fcst", *rows]))
    ran = cli("compare", name, "--baseline", "persistence", "--where", "leadtime=24")
    assert ran.value("mean_b") == np.mean([(day + 1) ** 2 - day**2 for day in range(1, 6)])


def test_persistence_scores_as_the_same_forecast_does_in_a_file():
    cases = observed(pd.date_range("2024-01-01", periods=14))
    cases = cases.assign(forecast=cases.groupby("station").obs.shift(), size=cases.index % 3 + 1.0)
    got = fcscore.compare(
        cases, baseline="persistence", score="rmse,mase,wql,crps", scale="size", level=0.5
    )
    assert got.mean_b.tolist() == pytest.approx(got.mean_a.tolist())
