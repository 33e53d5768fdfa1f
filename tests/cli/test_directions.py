import numpy as np
import pandas as pd
import pytest


def arc(a, b):
    return abs((a - b + 180) % 360 - 180)


def winds(seed, spread, n=240):
    """Northerly winds in whole tens of degrees, and an honest ensemble."""
    rng = np.random.default_rng(seed)
    centre = rng.normal(0, spread, (n, 1))
    values = ((centre + rng.normal(0, 15, (n, 6))).round(-1)) % 360
    table = pd.DataFrame(values, columns=["obs", *(f"m{i}" for i in range(1, 6))])
    return table.assign(time=pd.date_range("2024-01-01", periods=n, freq="h"))


def test_members_on_both_sides_of_north(cli, write):
    file = write("f.csv", "date,obs,m1,m2,m3\n2024-01-01,2,350,355,10")
    assert cli("crps", file, "--circular", 360).value("crps") == pytest.approx(9 - 40 / 9)


@pytest.mark.parametrize("spread", [1, 200])
def test_honest_directions_raise_no_doubt(cli, write, spread):
    table = winds(spread, spread)
    members = table.drop(columns="obs")
    members.iloc[:, :5] = (members.iloc[:, :5] + 180) % 360 - 180  # the other convention
    files = write("f.csv", members), write("obs.csv", table[["time", "obs"]])
    ran = cli("score", *files, "--score", "crps,ae,rmse", "--circular", 360)
    assert ran.err == "" and ran.value("rmse") < 20


def test_what_is_wrong_with_directions_is_still_found(cli, write):
    table = winds(1, 60)
    obs, members = write("obs.csv", table[["time", "obs"]]), table.drop(columns="obs")
    early = write("early.csv", members.assign(time=table.time - pd.Timedelta(hours=3)))
    assert cli("crps", early, obs, "--circular", 360).tries[0].endswith("--shift 3h")
    members.iloc[:, :5] = np.radians(members.iloc[:, :5])
    assert cli("crps", write("rad.csv", members), obs, "--circular", 360).codes == ["maybe-radians"]
    coded = write("coded.csv", table.assign(obs=table.obs.replace(20, 990)))
    ran = cli("crps", coded, "--circular", 360)
    assert ran.codes == ["direction-out-of-range"] and "--na" in ran.err


def test_the_climatology_and_a_run_are_circular_too(cli, write):
    table = winds(2, 20, n=30)
    y, file = table.obs.to_numpy(), write("f.csv", table)
    others = [np.delete(y, i) for i in range(len(y))]
    crps = [arc(x, y[i]).mean() - arc(x, x[:, None]).mean() / 2 for i, x in enumerate(others)]
    ran = cli("compare", file, "--baseline", "climatology", "--circular", 360)
    assert ran.value("mean_b") == pytest.approx(np.mean(crps))
    config = "output = 'out'\nmodels.f = 'f.csv'\nbaseline = 'climatology'\ninput.circular = 360"
    assert cli("run", write("run.toml", config.replace("models.f", "forecasts"))).status == 0
    pd.testing.assert_frame_equal(pd.read_csv("out/comparison.csv"), ran.frame)
