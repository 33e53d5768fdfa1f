"""Synthetic grids for the tests, and their scores by the definition."""

import numpy as np
import pandas as pd
import xarray as xr

HOUR = np.timedelta64(1, "h")
LAT, LON = np.array([-60.0, -20, 20, 60]), np.arange(0.0, 360, 60)


def pair(seed=0, runs=3, leads=(12, 24), members=4, lat=LAT, lon=LON):
    """An ensemble and its analysis, in kelvin."""
    rng = np.random.default_rng(seed)
    init = pd.date_range("2024-01-01", periods=runs).to_numpy()
    lead = np.array(leads) * HOUR
    times = np.unique(init[:, None] + lead)
    place = {"lat": lat, "lon": lon}
    obs = xr.DataArray(
        280 + 3 * rng.standard_normal((len(times), len(lat), len(lon))),
        {"time": times, **place},
        name="t2m",
        attrs={"units": "K"},
    )
    ens = xr.DataArray(
        rng.standard_normal((runs, len(leads), members, len(lat), len(lon))),
        {"init": init, "lead": lead, "member": np.arange(members), **place},
        name="t2m",
    )
    ens = ens + at_valid(obs, ens) + rng.standard_normal((runs, len(leads), 1, len(lat), len(lon)))
    return ens.assign_attrs(units="K"), obs


def at_valid(obs, ens):
    return obs.sel(time=ens.init + ens.lead).drop_vars("time").drop_attrs(deep=False)


def crps(ens, y):
    spread = abs(ens - ens.rename(member="other")).mean(["member", "other"])
    return abs(ens - y).mean("member") - spread / 2


def by_lead(ens, obs, weighted=True):
    scores = crps(ens, at_valid(obs, ens))
    weights = np.cos(np.radians(ens.lat)) if weighted else xr.ones_like(ens.lat)
    return scores.weighted(weights).mean([d for d in scores.dims if d != "lead"]).to_numpy()


def as_table(ens, obs=None):
    """A row for each case, with a column for each member."""
    wide = ens.to_dataset("member").rename({m: f"m{m}" for m in ens.member.to_numpy()})
    wide = wide if obs is None else wide.assign(obs=at_valid(obs, ens))
    table = wide.to_dataframe().reset_index().rename(columns={"init": "issue_time"})
    table.insert(0, "time", table.issue_time + table.lead)
    return table.assign(lead=table.lead // HOUR, area=np.cos(np.radians(table.lat)))


def write_grib(path, data, name="2t", edition=2, **keys):
    """An ensemble, or an analysis by its `time`, on a regular grid, without loss of digits."""
    import eccodes

    lat, lon = data.lat.to_numpy(), data.lon.to_numpy()
    data = data.transpose(..., "lat", "lon")
    sample = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    fixed = {
        **(
            {"productDefinitionTemplateNumber": 1} if "member" in data.dims and edition == 2 else {}
        ),
        "Ni": len(lon),
        "Nj": len(lat),
        "jScansPositively": int(lat[1] > lat[0]),
        "latitudeOfFirstGridPointInDegrees": lat[0],
        "latitudeOfLastGridPointInDegrees": lat[-1],
        "longitudeOfFirstGridPointInDegrees": lon[0],
        "longitudeOfLastGridPointInDegrees": lon[-1],
        "iDirectionIncrementInDegrees": lon[1] - lon[0],
        "jDirectionIncrementInDegrees": abs(lat[1] - lat[0]),
        "shortName": name,
        **({"packingType": "grid_ieee", "precision": 2} if edition == 2 else {"bitsPerValue": 24}),
    }
    for key, value in (fixed | keys).items():
        eccodes.codes_set(sample, key, value)
    values = data.to_numpy()
    with open(path, "wb") as file:
        for index in np.ndindex(data.shape[:-2]):
            at = {dim: data[dim].to_numpy()[i] for dim, i in zip(data.dims, index, strict=False)}
            issue, message = (
                pd.Timestamp(at.get("init", at.get("time"))),
                eccodes.codes_clone(sample),
            )
            eccodes.codes_set(message, "dataDate", int(f"{issue:%Y%m%d}"))
            eccodes.codes_set(message, "dataTime", issue.hour * 100)
            lead = int(at.get("lead", 0 * HOUR) / HOUR)
            if "period" in data.attrs:
                lead = f"{lead - (data.period or lead)}-{lead}"
            eccodes.codes_set(message, "stepRange", str(lead))
            if "member" in at:
                eccodes.codes_set(message, "number", int(at["member"]))
            eccodes.codes_set_values(message, values[index].ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    eccodes.codes_release(sample)
    return path
