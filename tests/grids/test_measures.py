import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fcscore

from . import made


@pytest.mark.parametrize("moving", [False, True])
def test_a_scale_beside_the_observations(scores, save, write, refusal, moving):
    ens, obs = made.pair()
    spread = abs(obs - 280) + 1 if moving else obs.std("time")
    files = save("ens.nc", ens), save("obs.nc", xr.Dataset({"t2m": obs, "sd": spread}))
    error = ens.mean("member") - made.at_valid(obs, ens)
    error = error / (made.at_valid(spread, ens) if moving else spread)
    expected = np.sqrt((error**2).weighted(np.cos(np.radians(ens.lat))).mean())
    flags = "--score", "rmse", "--scale", "sd"
    assert_allclose(scores("score", *files, *flags, "--cases", "c.nc", column="rmse"), expected)
    table = write("ens.csv", made.as_table(ens).drop(columns="area"))
    assert_allclose(scores("score", table, "obs.nc", *flags, column="rmse"), expected)
    assert_allclose(scores("score", "c.nc", *flags[:2], column="rmse"), expected)
    assert "--scale" in refusal("missing-variable", "score", "ens.nc", save("bare.nc", obs), *flags)


def test_a_field_over_its_leads_is_one_case(scores, save):
    ens, obs = made.pair()
    y = made.at_valid(obs, ens).transpose("init", ...).to_numpy().reshape(3, -1)
    x = ens.transpose("init", "member", ...).to_numpy().reshape(3, 4, -1)
    found = scores(
        "es", save("e.nc", ens), save("o.nc", obs), "--over", "lead,lat,lon", column="es"
    )
    assert_allclose(found, fcscore.energy_score(y, x).mean())


def test_directions_are_taken_from_the_nearest_point(scores, save, refusal):
    ens, obs = made.pair()
    north = xr.where(ens.lon % 120 == 0, 350, 10) + 0 * ens.drop_attrs(deep=False)
    obs = (0 * obs.drop_attrs(deep=False) + 360).assign_coords(lon=obs.lon + 25)
    files = save("e.nc", north.rename("dd")), save("o.nc", obs.rename("dd"))
    assert_allclose(scores("crps", *files, "--circular", 360), 10)
    assert "--interpolate nearest" in refusal(
        "option-conflict", "crps", *files, "--circular", 360, "--interpolate", "bilinear"
    )
