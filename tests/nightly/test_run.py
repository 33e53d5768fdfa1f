"""`fcscore run` as cron meets it."""

import hashlib
import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from fcscore.analyses.scorecard import totals
from fcscore.nightly.folder import locked


@pytest.mark.parametrize("name", ["nightly", "promotion"])
def test_the_example_configs_run_in_silence(cli, samples, tmp_path, name):
    home = tmp_path / "a [checkout]"
    shutil.copytree(samples.parent / "configs", home / "configs")
    (home / "sample_data").symlink_to(samples)
    ran = cli("run", home / f"configs/{name}.toml")
    assert (ran.status, ran.out, ran.err) == (0, "", "")
    output = home / "out" / name
    manifest = json.loads((output / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["passed"]) == (1, True)
    for file, entry in manifest["outputs"].items():
        assert hashlib.sha256((output / file).read_bytes()).hexdigest() == entry["sha256"]
    for entry in manifest["inputs"]:
        content = (home / "configs" / entry["path"]).read_bytes()
        assert hashlib.sha256(content).hexdigest() == entry["sha256"]
    assert {"index.html", "summary.csv", "comparison.csv"} < set(manifest["outputs"])


def test_cases_left_out_are_counted_within_the_window(site, cli):
    site.write("obs.csv", site.obs.drop(index=[0, 100]))
    site.edit("emos/4.csv", lambda frame: frame.assign(scale=[-1, np.nan, *frame.scale[2:]]))
    site.configure('window.last = "14d"')
    ran = cli("run", site.config, "--as-of", "2024-02-11")
    assert ran.status == 3
    assert "emos/4.csv, line 2: scale is -1" in ran.err
    assert (ran.codes, ran.tries[0]) == (["invalid-forecast"], "input.skip_invalid = true")

    site.configure('window.last = "14d"\ninput.skip_invalid = true')
    ran = cli("run", site.config, "--as-of", "2024-02-11")
    assert all(count in ran.err for count in ("4 of 168 cases", "raw: 2", "emos: 2"))
    left_out = {"no_observation": 2, "missing_forecast": 1, "invalid": 1}
    manifest = json.loads(site.files()["manifest.json"])
    assert manifest["cases"]["emos"] == {"scored": 80, "left_out": left_out}


def test_a_dry_run_finds_faults_and_writes_nothing(site, cli):
    before = sorted(site.folder.rglob("*"))
    ran = cli("run", site.config, "--dry-run")
    assert (ran.status, "emos is better" in ran.out) == (0, True)
    site.configure("gates.min_cases = 1000")
    assert cli("run", site.config, "--dry-run").status == 1
    site.edit("emos/5.csv", lambda frame: frame.assign(scale=-1))
    assert cli("run", site.config, "--dry-run").status == 3
    assert sorted(site.folder.rglob("*")) == before


def test_a_second_run_leaves_at_once(site, cli):
    with locked(site.output):
        ran = cli("run", site.config)
    assert (ran.status, site.files()) == (4, {})
    assert ran.codes == ["folder-locked"]


@pytest.mark.parametrize("output", ["raw", "raw/results", "emos", "obs.csv"])
def test_the_output_is_kept_apart_from_the_inputs(site, cli, output):
    site.configure(output=f'output = "{output}"')
    before = sorted(site.folder.rglob("*"))
    assert cli("run", site.config).status == 2
    assert sorted(site.folder.rglob("*")) == before


@pytest.mark.slow
def test_after_sigkill_the_folder_is_whole_and_the_next_run_is_clean(site):
    """Each run dies at a random moment after it has taken the lock."""
    # The fixture's short spans set the order of the sums, so the process must have them too.
    spans = (
        f"from fcscore.analyses.scorecard import totals; totals.SPAN_BYTES = {totals.SPAN_BYTES}"
    )
    program = [sys.executable, "-c", f"{spans}; import fcscore.__main__"]
    results = {}
    for day in ("2024-02-01", "2024-02-11"):
        shutil.rmtree(site.output, ignore_errors=True)
        start = time.monotonic()
        site.run(as_of=day)
        results[day], duration = site.files(), time.monotonic() - start
    subprocess.run([*program, "run", site.config, "--as-of", "2024-02-01"], check=True)
    assert site.files() == results["2024-02-01"]
    lock = site.output / ".fcscore/lock"
    for delay in np.random.default_rng(0).uniform(0, 2 * duration, 2):
        lock.unlink()
        with subprocess.Popen([*program, "run", site.config, "--as-of", "2024-02-01"]) as run:
            while not lock.exists() and run.poll() is None:
                time.sleep(0.005)
            time.sleep(delay)
            run.kill()
        assert site.files() in results.values()
        site.run(as_of="2024-02-11")
        assert site.files() == results["2024-02-11"]


def test_a_model_that_never_meets_the_baseline_is_not_passed_in_silence(site, cli):
    site.configure(models='models = { raw = "raw/0.parquet", late = "raw/1.parquet" }')
    ran = cli("run", site.config)
    assert (ran.status, ran.codes.count("untested-model")) == (0, 1)
    assert "late" in ran.err


def test_a_warning_has_its_code_and_relative_path_everywhere_until_it_is_allowed(site, cli):
    site.write("obs.csv", site.obs.drop(index=0))
    (code,) = cli("run", site.config).codes
    manifest = json.loads(site.files()["manifest.json"])
    for record in (site.status(), manifest):
        assert [diagnostic["code"] for diagnostic in record["diagnostics"]] == [code]
        assert "raw/0.parquet" in record["warnings"][0]
    assert not any(str(site.folder).encode() in content for content in site.files().values())

    assert cli("run", site.config, "--allow", code).err == ""
    assert (site.status()["warnings"], site.status()["files"]["scored"]) == ([], 0)
    site.configure(f'input.allow = ["{code}"]')
    assert cli("run", site.config).err == ""
    assert site.run().manifest["diagnostics"] == []


def test_advice_on_a_scores_setting_names_the_scores_table(site, cli):
    quantiles = site.obs.drop(columns="obs").assign(q10=-2, q25=-1, q75=1, q90=2, lead=1)
    site.write("q.csv", quantiles)
    site.configure(models='models.q = "q.csv"', baseline="", scores='scores = ["is"]')
    ran = cli("run", site.config)
    assert ran.codes == ["invalid-forecast"] and "scores.NAME.coverage = X" in ran.err


def test_a_one_sided_test_does_not_call_a_worse_model_the_same(site):
    site.configure('test.alternative = "less"', baseline='baseline = "emos"')
    assert site.run().verdict == "On crps, raw is not clearly better than the baseline emos."
