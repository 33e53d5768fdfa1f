"""`fcscore report`: what it chooses, and that the page has the figures of the other commands."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fcscore


@pytest.fixture
def table():
    """Synthetic: two point models at three stations, for 40 days."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [pd.date_range("2024-02-10", periods=40), ["a", "b", "c"], [24, 48]],
        names=["date", "station", "lead"],
    )
    cases = index.to_frame(index=False).assign(obs=rng.normal(size=120).repeat(2))
    return pd.concat(
        cases.assign(model=name, forecast=cases.obs + rng.normal(0, spread, len(cases)))
        for name, spread in (("old", 2), ("sharp", 0.5))
    )


def headings(page, level):
    return [re.sub("<.*?>", "", text) for text in re.findall(f"<h{level}>(.*?)</h{level}>", page)]


def groups(page):
    return set(re.findall(r'class="by">(.*?)<', page))


def test_it_chooses_scores_and_groups_and_has_the_verdict_of_compare(table, tmp_path):
    verdicts = fcscore.report(table, output=tmp_path / "p.html")
    skill = fcscore.compare(table, score="ae", baseline="old").skill[0]
    assert verdicts.verdict.tolist() == [
        f"On ae, sharp is better than the baseline old by {skill:.1%}."
    ]
    page = (tmp_path / "p.html").read_text()
    assert groups(page) == {"lead", "station"} and "se" in headings(page, 3)
    assert "ROC" not in page and "<img" not in page


def test_an_event_brings_roc_and_value_and_coordinates_bring_maps(cli, write, table, tmp_path):
    lat = table.station.map({"a": 50.0, "b": 51.5, "c": 53.0})
    write(
        "obs.csv",
        table.assign(lat=lat, lon=lat / 7)[
            ["date", "station", "lat", "lon", "obs"]
        ].drop_duplicates(),
    )
    write("f.csv", table.drop(columns="obs"))
    ran = cli("report", "f.csv", "--obs", "obs.csv", "--above", 0.5)
    assert (ran.status, ran.out, ran.err) == (0, "", "")
    page = (tmp_path / "report.html").read_text()
    for row in fcscore.events(table, above=0.5).itertuples():
        assert f"{row.model}</th><td>{row.auc:.3f}</td><td>{row.pod:.3f}" in page
    assert "Economic value" in headings(page, 3) and page.count("<img") == 3


def test_targets_are_never_pooled_and_their_names_stay_text(table, tmp_path):
    large = table.assign(
        target="it's <b>, large", obs=table.obs * 1e3, forecast=table.forecast * 1e3
    )
    both = pd.concat([table.assign(target="small"), large]).query("model == 'old'")
    verdicts = fcscore.report(both, output=tmp_path / "p.html")
    error = (table.forecast - table.obs).abs()[table.model == "old"].mean()
    assert verdicts.verdict.tolist() == [
        f"old has a mean ae of {mean} on 240 cases."
        for mean in (f"{1e3 * error:,.0f}", f"{error:.2f}")
    ]
    page = (tmp_path / "p.html").read_text()
    ids = re.findall(r' id="(.*?)"', page)
    assert "&lt;b&gt;, large" in page and len(ids) == len(set(ids))
    assert "By station" in headings(page, 3)


def test_what_is_asked_for_replaces_what_it_would_choose(table, tmp_path):
    asked = {"score": "se", "by": "month", "baseline": "sharp"}
    verdicts = fcscore.report(table, output=tmp_path / "p.html", **asked)
    assert verdicts.verdict[0].startswith("On se, old is worse")
    assert groups((tmp_path / "p.html").read_text()) == {"month"}


def test_the_page_must_be_html_and_is_not_written_on_failure(cli, write, table, tmp_path):
    assert cli("report", write("f.csv", table), "-o", "f.csv").status == 2
    assert cli("report", "f.csv", "--baseline", "nobody").status == 2
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("words", "found"),
    [
        # The means are those that come with the data.
        (
            ["tables/rsv-hub"],
            ["<b>46.6</b> mean wis", "<b>0.000423</b> mean wis", "against RSVHub-b"],
        ),
        (["tables/library-outputs/sf_cv.csv"], ["<b>2.29</b> mean wis", "<b>6.69</b> mean wis"]),
    ],
)
def test_real_forecasts_need_no_option(cli, shared_data, tmp_path, words, found):
    assert cli("report", *(shared_data / word for word in words)).status == 0
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in found)


def test_a_lone_model_can_meet_persistence(table, tmp_path):
    lone = table.query("model == 'sharp'")
    options = {"baseline": "persistence", "lead_unit": "hours"}
    with pytest.warns(fcscore.FcscoreWarning):  # the first days have no earlier observation
        verdict = fcscore.report(lone, output=tmp_path / "p.html", **options).verdict[0]
    observed = lone.query("lead == 24").set_index(["date", "station"]).obs
    issued = lone.date - pd.to_timedelta(lone.lead, "h")
    latest = observed.reindex(list(zip(issued, lone.station, strict=True))).to_numpy()
    errors = lone[["forecast"]].assign(latest=latest).sub(lone.obs, axis=0).abs().dropna().mean()
    assert verdict.endswith(f"baseline persistence by {1 - errors.forecast / errors.latest:.1%}.")


def test_several_thresholds_are_refused_rather_than_pooled(cli, write, table):
    ran = cli("report", write("f.csv", table), "--above", "0,1")
    assert (ran.status, ran.codes) == (2, ["option-conflict"])


def test_a_name_that_makes_the_same_groups_as_the_station_adds_none(table, tmp_path):
    fcscore.report(table.assign(station_name=table.station * 2), output=tmp_path / "p.html")
    assert groups((tmp_path / "p.html").read_text()) == {"lead", "station"}


def test_each_variable_of_a_grid_has_its_own_part_and_map(tmp_path):
    axes = {"time": pd.date_range("2024-01-01", periods=2), "lat": [0, 1], "lon": [5, 6, 7]}
    zero = xr.DataArray(np.zeros((2, 2, 3)), axes)
    fields, obs = xr.Dataset({"t": zero + 1, "u": zero + 3}), xr.Dataset({"t": zero, "u": zero})
    found = fcscore.report({"m": fields}, obs=obs, var=["t", "u"], output=tmp_path / "p.html")
    assert found.values.tolist() == [
        ["t", "m has a mean ae of 1.00 on 12 cases."],
        ["u", "m has a mean ae of 3.00 on 12 cases."],
    ]
    assert (tmp_path / "p.html").read_text().count("<img") == 2


def test_the_page_has_paths_from_the_working_folder(cli, write, table, tmp_path):
    write("f.csv", table.assign(obs=[np.nan, *table.obs[1:]]))
    assert cli("report", tmp_path / "f.csv").codes
    page = (tmp_path / "report.html").read_text()
    assert "f.csv" in page and str(tmp_path) not in page
