"""The files in files/stored_v2, which release 910729c wrote, give what they gave then.

The expected values are that release's own output. The data is synthetic. To make both anew:
python -m tests.release.test_stored_files PATH/TO/RELEASED/fcscore
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.release.replay import FILES, HERE

EXPECTED = HERE / "stored_v2.json"
WRITING = [
    "score ensemble.csv obs.csv --score crps,brier --above 8 --estimator fair "
    "--cases stored_v2/cases.parquet",
    "fit ensemble.csv obs.csv --family cnorm --lower 0 --by lead --save stored_v2/model.json",
    "check renamed.csv obs.csv --key site=station,valid=date --save stored_v2/layout.toml",
    "crps ../../../sample_data/ens.nc ../../../sample_data/analysis.nc --var t2m "
    "--where time<2025-01-04 --cases stored_v2/cases.nc",
    "run stored_v2/nightly.toml --as-of 2025-01-30",
]
READING = [
    "score stored_v2/cases.parquet --score crps,brier --by lead --ci",
    "predict stored_v2/model.json ensemble.csv --where date=2025-02-01",
    "crps renamed.csv obs.csv --layout stored_v2/layout.toml --doubts refuse --by lead",
    "crps stored_v2/cases.nc --by lead",
]


@pytest.fixture
def stored(tmp_path):
    shutil.copytree(FILES, tmp_path, symlinks=True, dirs_exist_ok=True)
    return tmp_path / "stored_v2"


@pytest.mark.parametrize("command", READING)
def test_a_stored_file_gives_the_recorded_values(cli, stored, command):
    ran = cli(*command.split(), "--format", "json")
    assert (ran.status, ran.err) == (0, "")
    expected = json.loads(EXPECTED.read_text())[command]
    pd.testing.assert_frame_equal(pd.DataFrame(ran.json), pd.DataFrame(expected), rtol=1e-9)


def test_stored_cases_keep_their_settings(cli, stored):
    ran = cli("crps", "stored_v2/cases.parquet", "--estimator", "ecdf")
    assert "fair" in ran.err


def test_a_later_run_continues_the_stored_status_and_history(cli, stored):
    run = stored / "run"
    status, runs = json.loads((run / "status.json").read_text()), run / "history_by_run.csv"
    earlier = pd.read_csv(runs)
    ran = cli("run", "stored_v2/nightly.toml", "--as-of", "2025-02-08")
    assert (ran.status, ran.err) == (0, "")
    previous = json.loads((run / "status.json").read_text())["previous"]
    assert (previous["finished"], previous["exit_status"]) == (status["finished"], 0)
    history = pd.read_csv(runs)
    pd.testing.assert_frame_equal(history[: len(earlier)], earlier)
    assert set(history["as_of"]) == {"2025-01-30", "2025-02-08"}
    assert history["settings"].nunique() == 1
    # January 10 to 18 lie before the later window. Each day has two stations and two leads.
    months = pd.read_csv(run / "history_by_month.csv").query("model == 'normal'")
    assert months["n"].tolist() == [22 * 4, 8 * 4]


def record(program):
    def run(command):
        return subprocess.check_output([program, *shlex.split(command)], cwd=FILES)

    shutil.rmtree(FILES / "stored_v2/run", ignore_errors=True)
    for command in WRITING:
        run(command)
    for path in (FILES / "stored_v2").rglob("*"):
        if path.is_file() and bytes(FILES) in path.read_bytes():  # no path of this machine
            path.unlink()
    expected = {command: json.loads(run(f"{command} --format json")) for command in READING}
    EXPECTED.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
