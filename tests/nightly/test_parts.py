"""`split`, and what becomes of unlike things without it. Expected values are from pandas."""

import json

import numpy as np
import pandas as pd
import pytest

import fcscore

CONFIG = """
output = "out"
observations = "obs.csv"
models = { oper = "oper.csv", cand = "cand.csv" }
scores = ["ae"]
gates.fail_if = "not-better"
"""
SPLIT = 'split = ["variable", "level"]\n'
# The size of the values and of the errors, and the candidate's errors as a share of those.
FIELDS = {("t2m", None): (15, 1, 1.9), ("z", 500): (5e4, 200, 0.6), ("z", 850): (1e4, 150, 0.7)}


class Centre:
    def __init__(self, folder, fields=FIELDS):
        self.folder, rng = folder, np.random.default_rng(1)
        days = pd.date_range("2024-01-01", periods=40).strftime("%F")
        rows = [(day, s, *field) for day in days for s in "ab" for field in fields]
        obs = pd.DataFrame(rows, columns=["date", "station", "variable", "level"])
        obs["level"] = obs.level.astype("Int64")
        size, error, share = np.array([fields[row[2:]] for row in rows]).T
        obs["obs"] = size + 3 * error * rng.normal(size=len(obs))
        obs.to_csv(folder / "obs.csv", index=False)
        both = obs.assign(error=error, share=share).merge(
            pd.DataFrame({"lead": [24, 120]}), "cross"
        )
        self.cases = pd.concat(
            both.assign(model=model, forecast=both.obs + scale * rng.normal(size=len(both)))
            for model, scale in (("oper", both.error), ("cand", both.error * both.share))
        ).drop(columns=["error", "share"])
        self.cases["ae"] = (self.cases.forecast - self.cases.obs).abs()
        self.write(self.cases)
        self.cases["level"] = self.cases.level.fillna(0)  # for pandas to group on

    def write(self, cases):
        for model, rows in cases.assign(level=cases.level.replace(0, pd.NA)).groupby("model"):
            rows.drop(columns=["model", "obs", "ae"]).to_csv(
                self.folder / f"{model}.csv", index=False
            )

    def config(self, lines):
        (self.folder / "c.toml").write_text(lines + CONFIG)
        return self.folder / "c.toml"

    def table(self, name):
        return pd.read_csv(self.folder / f"out/{name}.csv").fillna({"level": 0})


@pytest.fixture
def centre(tmp_path):
    return Centre(tmp_path)


def test_no_table_gate_or_verdict_pools_the_parts(centre, cli):
    ran = cli("run", centre.config(SPLIT + 'groups = ["station", "variable"]'))
    failure = "At variable t2m, cand is not shown to be better than oper on ae."
    assert (ran.status, ran.err) == (1, f"failed: {failure} [gate-failed]\n")
    part = ["variable", "level"]
    for name, by in (("summary", []), ("summary_by_station", ["station"])):
        want = centre.cases.groupby(["model", *part, *by]).ae.mean()
        got = centre.table(name).set_index(["model", *part, *by]).ae
        assert got.to_dict() == pytest.approx(want.to_dict())
    means = centre.cases.groupby([*part, "lead", "model"]).ae.mean().unstack()
    card = centre.table("scorecard").set_index([*part, "lead"])
    assert card.skill.to_dict() == pytest.approx((1 - means.cand / means.oper).to_dict())
    sums = centre.cases.groupby([*part, "model"]).ae.sum().unstack()
    ends = centre.table("cumulative").groupby(part).cumulative_diff.last()
    assert ends.to_dict() == pytest.approx((sums.cand - sums.oper).to_dict())
    bias = (centre.cases.forecast - centre.cases.obs).groupby(
        [centre.cases[name] for name in ("model", *part)]
    )
    got = centre.table("calibration").set_index(["model", *part]).bias
    assert got.to_dict() == pytest.approx(bias.mean().to_dict())
    assert list(centre.table("gates").passed) == [False, True, True]

    files = [centre.folder / f"{name}.csv" for name in ("cand", "oper", "obs")]
    compared = fcscore.compare(*files[:2], obs=files[2], score="ae", baseline="oper", by=part)
    assert list(centre.table("comparison").p_adjusted) == pytest.approx(list(compared.p_adjusted))

    page = (centre.folder / "out/index.html").read_text()
    verdict = "cand is better in 2 of 3 parts (z 500, z 850) and worse in 1 (t2m)."
    assert verdict in page
    top = page[page.index('id="overview"') : page.index("<article")]
    assert top.index(">24<") < top.index(">120<")
    winners = [*card.better, *centre.table("comparison").better]
    assert top.count('better">') == winners.count("cand") > 2
    assert top.count('worse">') == winners.count("oper") == 3
    assert page.count("<article") == 3


def test_each_part_has_its_own_counts_and_gates(centre):
    cases = centre.cases
    late = (cases.model == "cand") & (cases.level == 850) & (cases.date > "2024-02-05")
    blank = (cases.model == "oper") & (cases.level == 500) & (cases.date == "2024-01-09")
    centre.write(cases.assign(forecast=cases.forecast.mask(blank))[~late])
    lines = 'window.as_of = 2024-02-09\ngates.max_age = "2d"\ngates.min_complete = 0.95'
    with pytest.warns(fcscore.FcscoreWarning, match="4 of 944 cases"):
        result = fcscore.run(centre.config(SPLIT + lines))
    coverage = result.tables["coverage"]
    assert list(coverage.n) == [160, 156, 160, 160, 160, 144]
    assert list(coverage.missing_forecast) == [0, 4, 0, 0, 0, 0]
    failed = result.tables["gates"].query("not passed and gate != 'fail_if'")
    assert failed[["gate", "model", "level"]].values.tolist() == [
        ["max_age", "cand", 850],
        ["min_complete", "cand", 850],
    ]
    assert result.manifest["cases"]["cand"]["scored"] == 464


def test_a_variable_that_stopped_in_every_model_still_fails(centre):
    cases = centre.cases
    centre.write(cases[(cases.variable == "z") | (cases.date < "2024-01-15")])
    lines = 'window = { as_of = 2024-02-09, last = "20d" }\ngates.min_complete = 0.5'
    gates = fcscore.run(centre.config(SPLIT + lines)).tables["gates"]
    assert list(gates[gates.variable == "t2m"].passed) == [False] * 3
    assert gates.query("variable == 'z' and gate == 'min_complete'").passed.all()


@pytest.mark.parametrize("groups", ["", 'groups = ["variable"]'])
def test_without_split_a_loss_that_larger_units_hide_is_not_promoted(centre, cli, groups):
    ran = cli("run", centre.config(groups))
    assert ran.status == 1
    assert (
        set(ran.codes) == {"pooled-scales", "gate-failed"} and 'split = ["variable"]' in ran.tries
    )
    assert "worse than oper on ae for variable t2m" in ran.err
    assert "variable" not in centre.table("comparison")


def test_without_split_a_model_that_is_better_throughout_is_still_promoted(tmp_path, cli):
    centre = Centre(tmp_path, FIELDS | {("t2m", None): (15, 1, 0.6)})
    ran = cli("run", centre.config(""))
    assert (ran.status, set(ran.codes)) == (0, {"pooled-scales"})


def test_variables_of_one_scale_draw_a_warning_only_if_the_mean_hides_a_loss(tmp_path, cli):
    centre = Centre(tmp_path, {("u", 10): (5, 1, 0.6), ("v", 10): (5, 1, 0.7)})
    assert cli("run", centre.config("")).err == ""
    centre = Centre(tmp_path, {("u", 10): (5, 3, 0.3), ("v", 10): (5, 1, 1.6)})
    ran = cli("run", centre.config(""))
    assert (ran.status, ran.codes, ran.tries) == (0, ["hidden-loss"], ['split = ["variable"]'])
    assert "variable v," in ran.err


def test_a_model_that_does_not_say_its_part_is_refused(centre, cli):
    oper = pd.read_csv(centre.folder / "oper.csv").query("variable == 't2m'")
    oper.assign(area="x").to_csv(centre.folder / "oper.csv", index=False)
    ran = cli("run", centre.config('split = "area"'))
    assert ran.status == 2 and ran.codes == ["missing-column"] and "cand.csv" in ran.err


def test_a_built_baseline_and_a_lone_model_are_split_too(centre):
    config = centre.config(SPLIT + 'baseline = "climatology"')
    config.write_text(config.read_text().replace('oper = "oper.csv", ', ""))
    files = centre.folder / "cand.csv", centre.folder / "obs.csv"
    want = fcscore.compare(
        files[0], obs=files[1], score="ae", baseline="climatology", by="variable,level"
    )
    assert list(fcscore.run(config).tables["comparison"].mean_b) == pytest.approx(list(want.mean_b))
    lines = [
        line for line in config.read_text().splitlines() if not line.startswith(("base", "gates"))
    ]
    config.write_text("\n".join(lines))
    assert fcscore.run(config).verdict == "cand is scored in 3 parts."


def test_parts_spelled_differently_meet_and_stay_text(centre):
    hostile = '<b>"&\\'
    for name in ("obs", "oper", "cand"):
        frame = pd.read_csv(centre.folder / f"{name}.csv").replace({"variable": {"z": hostile}})
        frame.astype({"level": float if name == "cand" else "Int64"}).to_csv(
            centre.folder / f"{name}.csv", index=False
        )
    result = fcscore.run(centre.config(SPLIT))
    assert list(result.tables["comparison"].n) == [160] * 3
    for page in ("index", "history"):
        assert hostile not in (result.output / f"{page}.html").read_text()
    assert (
        f"part={json.dumps(f'variable {hostile}, level 500')}"
        in (result.output / "metrics.prom").read_text()
    )
