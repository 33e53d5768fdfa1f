"""Thirty nights of a synthetic feed on which everything goes wrong, checked against pandas."""

import itertools
import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from fcscore.nightly import fingerprints

CONFIG = """
output = "{output}"
observations = "obs"
models = {{ old = "old", new = "new" }}
scores = ["ae"]
split = ["variable"]
window.last = "10d"
input = {{ bad_files = "skip", duplicates = "newest", where = ["lead<=2"] }}
gates = {{ min_complete = 0.85, max_bad_files = 1 }}
"""
DAYS = pd.date_range("2024-01-12", periods=36)
KEYS = ["date", "station", "variable"]
# On which night, what happens to whose file of that night.
MISHAPS = {
    3: ("obs", "late"),
    5: ("new", "late"),
    7: ("obs", "corrected"),
    9: ("old", "empty"),
    11: ("new", "missing"),
    12: ("new", "missing"),
    14: ("old", "resent"),
    17: ("obs", "empty"),
    20: ("obs", "missing"),
    22: ("new", "resent"),
    24: ("old", "late"),
    26: ("obs", "corrected"),
}
MENDED = 18  # the night when the empty files come again
BROKEN = (15, 16)  # those of a bad config


class Feeds:
    """Writes the files, and keeps the latest version of each day's in `known`."""

    def __init__(self, folder):
        self.folder, self.rng, self.clock = folder, np.random.default_rng(5), 1.7e9
        self.known, self.empty, self.waiting = {}, set(), {}

    def send(self, feed, day, suffix=""):
        keys = [[f"{day:%F}"], ["a", "b"], ["t", "p"]]
        if feed == "obs":
            columns = [*KEYS, "obs"]
        else:
            columns, keys = [*KEYS, "lead", "forecast"], [*keys, [1, 2, 3]]
        rows = []
        for key in itertools.product(*keys):
            size = (1000 if key[2] == "p" else 1) * (2 if feed == "old" else 1)
            rows.append((*key, round(size * self.rng.normal(), 3)))
        self.known[feed, day] = rows
        text = "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])
        self.empty.discard(self.write(feed, day, suffix, text))

    def write(self, feed, day, suffix, text):
        path = self.folder / feed / f"{day:%F}{suffix}.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        self.clock += 3600
        os.utime(path, (self.clock, self.clock))
        return f"{feed}/{path.name}"

    def night(self, number, day):
        for path in self.folder.glob(f"*/{day - pd.Timedelta(days=11):%F}*"):
            path.unlink()  # cleared away, soon after it has left the window
        for late in self.waiting.pop(number, ()):
            self.send(*late)
        for feed in ("obs", "old", "new"):
            fate = dict([MISHAPS.get(number, ("", ""))]).get(feed)
            if fate == "empty":
                self.empty.add(self.write(feed, day, "", ""))
            if fate in ("late", "empty"):
                self.waiting.setdefault(number + 2 if fate == "late" else MENDED, []).append(
                    (feed, day)
                )
            elif fate != "missing":
                self.send(feed, day)
            if fate in ("corrected", "resent"):
                self.send(feed, day - pd.Timedelta(days=3), f"_{fate}")

    def table(self, feeds, columns, first, last):
        rows = [
            (feed, *row)
            for (feed, day), sent in self.known.items()
            if feed in feeds and first <= day <= last
            for row in sent
        ]
        return pd.DataFrame(rows, columns=["model", *columns])

    def forecasts(self, first, last):
        rows = self.table(["old", "new"], [*KEYS, "lead", "forecast"], first, last)
        return rows[rows.lead <= 2]

    def cases(self, first, last):
        obs = self.table(["obs"], [*KEYS, "obs"], first, last).drop(columns="model")
        cases = self.forecasts(first, last).merge(obs, on=KEYS)
        return cases.assign(ae=(cases.forecast - cases.obs).abs())


def result(output):
    return {path.name: path.read_bytes() for path in (output / ".fcscore/current").iterdir()}


def metric(output, name):
    return float(
        re.search(rf"(?m)^fcscore_{name}{{.*}} (.*)$", (output / "metrics.prom").read_text())[1]
    )


@pytest.mark.slow
def test_each_night_the_cached_result_is_a_fresh_one_and_the_status_is_true(
    tmp_path, cli, monkeypatch
):
    monkeypatch.setattr(fingerprints, "SETTLING_SECONDS", -1)  # as if a night lay between runs
    feeds, output, means = Feeds(tmp_path), tmp_path / "out", {}
    statuses, scored = [], []
    for day in DAYS[:6]:
        feeds.night(-1, day)
    (tmp_path / "fresh.toml").write_text(CONFIG.format(output="fresh"))
    for number, day in enumerate(DAYS[6:]):
        feeds.night(number, day)
        (tmp_path / "c.toml").write_text(CONFIG.format(output="out") + "oops" * (number in BROKEN))
        before = number and result(output)
        ran = cli("run", tmp_path / "c.toml", "--as-of", f"{day:%F}", "--threads", "1")
        status = json.loads((output / "status.json").read_text())
        statuses.append(status["status"])
        assert status["exit_status"] == metric(output, "exit_status") == ran.status
        assert status["passed"] == metric(output, "success") == (ran.status == 0)
        assert status["published"]["as_of"] == json.loads(result(output)["manifest.json"])["as_of"]
        if number in BROKEN:
            assert (ran.status, result(output)) == (2, before)
            assert (
                ran.codes == [each["code"] for each in status["diagnostics"]] == ["invalid-config"]
            )
            assert "c.toml" in status["error"]
            continue

        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        again = cli("run", tmp_path / "fresh.toml", "--as-of", f"{day:%F}")
        assert result(output) == result(tmp_path / "fresh"), f"night {number}"
        assert (again.status, again.err) == (ran.status, ran.err)
        assert status["as_of"] == status["published"]["as_of"] == f"{day:%F}"
        assert {file["path"] for file in status["bad_files"]} == feeds.empty
        scored.append(status["files"]["scored"])

        first = day - pd.Timedelta(days=9)
        want = feeds.cases(first, day).groupby(["model", "variable"]).ae.mean().to_dict()
        got = pd.read_csv(output / "summary.csv").set_index(["model", "variable"]).ae
        assert got.to_dict() == pytest.approx(want)
        means |= {(f"{day:%F}", *key): mean for key, mean in want.items()}
        sent = feeds.forecasts(first, day).groupby("model").date.nunique()
        complete = (sent / min(10, number + 7) >= 0.85).all()
        assert ran.status == int(not complete or len(feeds.empty) > 1), f"night {number}"
        assert bool(status["failed_gates"]) == bool(ran.status)

    assert np.median(scored) <= 4  # two new files, and two that leave the window
    assert {"passed", "failed", "error"} == set(statuses) and statuses[-1] == "passed"
    runs = pd.read_csv(output / "history_by_run.csv").set_index(["as_of", "model", "variable"])
    assert runs["mean"].to_dict() == pytest.approx(means)
    every = feeds.cases(DAYS[0], DAYS[-1])
    want = every.groupby([every.date.str[:7], "model", "variable"]).ae.mean()
    months = pd.read_csv(output / "history_by_month.csv").set_index(["month", "model", "variable"])
    assert months["mean"].to_dict() == pytest.approx(want.to_dict())
