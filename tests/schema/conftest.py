import shlex

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def run(cli):
    """Run a command that is written as one line."""
    return lambda line: cli(*shlex.split(line))


@pytest.fixture
def weather():
    """Synthetic hourly observations at two stations, with no memory from one hour to the next."""
    times = pd.date_range("2025-03-15", periods=24 * 30, freq="h")
    obs = pd.MultiIndex.from_product([times, ["A", "B"]], names=["time", "station"])
    values = np.random.default_rng(3).normal(10, 4, len(obs)).round(1)
    return obs.to_frame(index=False).assign(temp=values)


@pytest.fixture
def daily(weather):
    return weather[weather["time"].dt.hour == 0].rename(columns={"time": "date"})


@pytest.fixture
def off_by_one():
    """Forecasts for these observations whose absolute error is 1 in every case, and only there."""

    def make(obs):
        errors = np.random.default_rng(4).choice([-1, 1], len(obs))
        return obs.assign(forecast=obs["temp"] + errors).drop(columns="temp")

    return make


@pytest.fixture
def doubted(run):
    """A command draws a doubt that offers an option, and with that option is quiet and right.

    `given` is the option to pass, if the doubt only hints at it. `code` is the doubt's code.
    """

    def check(line, offered, right=1, given=None, column="crps", code=None):
        ran = run(line)
        assert ran.status == 0 and offered in ran.err, ran.err
        if code:
            assert code in ran.codes
            allowed = run(f"{line} --allow {code}")
            assert (allowed.status, allowed.out) == (0, ran.out)
            assert allowed.codes == [other for other in ran.codes if other != code]
        assert run(f"{line} --doubts refuse").status == 3
        mended = run(f"{line} {given or offered}")
        assert mended.err == ""
        assert mended.frame[column].tolist() == pytest.approx(np.ravel(right))

    return check
