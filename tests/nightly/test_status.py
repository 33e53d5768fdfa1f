"""status.json, metrics.prom and the history, on the nights that the thirty do not have."""

import errno
import json
import shutil

import pandas as pd
import pytest

import fcscore
from fcscore.nightly import folder
from fcscore.nightly.job import NightlyJob
from tests.expect import raises, warns
from tests.release.replay import FILES


def metrics(site):
    lines = (site.output / "metrics.prom").read_text().splitlines()
    return {line.replace(f'output="{site.output}"', "") for line in lines}


def test_a_failed_run_keeps_the_result_and_says_that_it_is_old(site, cli):
    mean = site.run(as_of="2024-02-01").tables["summary"].crps[1]
    assert f'fcscore_score{{,model="emos",score="crps"}} {float(mean)!r}' in metrics(site)
    before = site.files()
    site.edit("emos/5.csv", lambda frame: frame.assign(scale=-1))
    assert cli("run", site.config, "--as-of", "2024-02-11").status == 3
    status = site.status()
    assert (status["status"], status["passed"], status["exit_status"]) == ("error", False, 3)
    assert (status["as_of"], status["published"]["as_of"]) == ("2024-02-11", "2024-02-01")
    assert "emos/5.csv, line 2" in status["error"] and site.files() == before
    (error,) = status["diagnostics"]
    assert (error["code"], error["locations"][0]) == (
        "invalid-forecast",
        {"file": "emos/5.csv", "line": 2},
    )
    assert '"status": "passed"' not in (site.output / "status.json").read_text()
    assert {"fcscore_success{} 0", "fcscore_exit_status{} 3"} < metrics(site)
    assert not any("fcscore_score" in line for line in metrics(site))


def test_a_run_that_is_under_way_or_stopped_does_not_say_passed(site, monkeypatch):
    site.run()

    def interrupted(*_):
        assert (site.status()["status"], site.status()["passed"]) == ("running", False)
        assert {"fcscore_running{} 1", "fcscore_success{} 1"} < metrics(site)
        raise KeyboardInterrupt

    monkeypatch.setattr(NightlyJob, "compute", interrupted)
    with pytest.raises(KeyboardInterrupt):
        site.run()
    assert (site.status()["status"], site.status()["exit_status"]) == ("stopped", 130)


def test_on_a_full_disk_the_old_status_goes(site, monkeypatch):
    site.run()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(folder.os, "fsync", full)
    site.add_week(6)
    with raises("write-failed", match="No space"):
        site.run()
    assert not {"status.json", "metrics.prom"} & {path.name for path in site.output.iterdir()}


def test_a_released_folder_goes_on_and_its_owners_files_keep_their_place(tmp_path, cli):
    shutil.copytree(FILES, tmp_path / "site", symlinks=True)
    output = tmp_path / "site/stored/run"
    foreign = ("status.json", "delivery.csv", "history_by_run.csv")
    for name in foreign:
        (output / name).write_text("mine")
    ran = cli("run", tmp_path / "site/nightly.toml")
    assert (ran.status, set(ran.codes)) == (0, {"foreign-file"}) and "status.json" in ran.err
    assert [(output / name).read_text() for name in foreign] == ["mine"] * 3
    for name in foreign:
        (output / name).unlink()
    ran = cli("run", tmp_path / "site/nightly.toml")
    assert (ran.status, ran.err) == (0, "")
    assert json.loads((output / "status.json").read_text())["status"] == "passed"
    assert len(pd.read_csv(output / "history_by_run.csv")) == 4


@pytest.mark.slow
def test_the_history_outlives_files_settings_and_damage(site):
    def months():
        return pd.read_csv(site.output / "history_by_month.csv")

    site.configure(scores="scores.rmse = {}")
    site.run(as_of="2024-02-11")
    files = site.folder / "raw", site.folder / "obs.csv"
    want = fcscore.evaluate(*files, score="rmse", by="month")
    first = months()
    assert list(first[first.model == "raw"]["mean"]) == pytest.approx(list(want.rmse))

    for name in ("raw/0.parquet", "emos/0.csv"):
        (site.folder / name).unlink()
    site.edit("raw/1.parquet", lambda frame: frame.query("lead == 1"))
    site.run(as_of="2024-02-11")
    pd.testing.assert_frame_equal(months(), first)
    assert len(pd.read_csv(site.output / "history_by_run.csv")) == 2

    site.configure('input.where = ["lead=1"]', scores="scores.rmse = {}")
    site.run(as_of="2024-02-12")
    assert list(months().groupby("settings").n.sum().sort_values()) == [210, 504]

    (site.output / ".fcscore/history_times.parquet").write_bytes(b"rot")
    with warns("history-reset"):
        fcscore.run(site.config, as_of="2024-02-11")
    assert [path.read_bytes() for path in site.output.glob(".fcscore/*.unreadable")] == [b"rot"]
