"""Components are stacked into vectors in the order of the --over keys. Synthetic tables."""

import numpy as np
import pandas as pd
import pytest

import fcscore

pytestmark = pytest.mark.slow  # the kernels need Numba
KEYS = {"issue_time": ["2024-01-01", "2024-01-02"], "lead": [6, 12, 24], "station": ["A", "B"]}


@pytest.fixture
def field():
    table = pd.MultiIndex.from_product(KEYS.values(), names=KEYS).to_frame(index=False)
    table["valid_time"] = pd.to_datetime(table.issue_time) + pd.to_timedelta(table.lead, "h")
    table[["obs", "m1", "m2", "m3"]] = np.random.default_rng(1).normal(size=(12, 4))
    return table.assign(lat=table.station.map({"A": 50, "B": 51}), lon=7)


@pytest.mark.parametrize("over", ["lead,station", "station,valid_time", "lead,lat,lon"])
def test_several_keys_make_one_vector(cli, write, field, over):
    y = field.obs.to_numpy().reshape(2, 6)
    x = field[["m1", "m2", "m3"]].to_numpy().reshape(2, 6, 3).transpose(0, 2, 1)
    ran = cli("es", write("f.csv", field.sample(frac=1, random_state=1)), "--over", over)
    assert ran.err == "" and ran.value("n") == 2
    assert ran.value("es") == pytest.approx(fcscore.energy_score(y, x).mean())


@pytest.mark.parametrize(("over", "row"), [("lead,station", 1), ("station,lead", 2)])
def test_components_are_sorted_by_the_keys_in_turn(field, over, row):
    weights = np.eye(6)[1]
    found = fcscore.evaluate(field[5::-1], over=over, component_weights=weights, cases=True)
    members = field.loc[row, ["m1", "m2", "m3"]].to_numpy(float)
    assert found.crps[0] == pytest.approx(fcscore.crps_ensemble(field.obs[row], members))


def test_a_case_needs_every_component_and_the_same_ones(cli, write, field):
    ran = cli("es", write("f.csv", field[1:]), "--over", "lead,station")
    assert ran.value("n") == 1 and ran.codes == ["missing-forecast"]
    ran = cli("es", write("f.csv", field.drop([0, 7])), "--over", "lead,station")
    assert ran.codes == ["uneven-components"] and "lead and station" in ran.err
    ran = cli("vs", "f.csv", "--over", "lead,station", "--pair-weights", "inverse-distance")
    assert (ran.status, ran.codes) == (2, ["option-conflict"])
