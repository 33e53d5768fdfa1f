"""Write the synthetic inputs of `scenarios.py`: python -m tests.release.scenario_inputs FOLDER."""

import os
import sys
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

rng = np.random.default_rng(910729)
KEYS = ["station", "date", "lead"]
MEMBERS = [f"m{number}" for number in range(1, 7)]
STATIONS = {"Alder": (47.2, 8.4), "Brook": (48.6, 10.1), "Cliff": (46.3, 11.7)}
LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
HOUR = pd.Timedelta(hours=1)


def shuffled(table):
    return table.sample(frac=1, random_state=rng)


def with_gaps(table, column, value=np.nan, every=17):
    return table.assign(**{column: table[column].mask(np.arange(len(table)) % every == 3, value)})


def forecast_tables():
    """The same cases in every layout, with and without faults, by file name."""
    days = pd.date_range("2025-01-20", periods=48).strftime("%Y-%m-%d")
    obs = pd.MultiIndex.from_product([STATIONS, days], names=KEYS[:2]).to_frame(False)
    obs["obs"] = (rng.gamma(6, 1.2, len(obs)) + 1).round(1)
    known = obs.merge(pd.DataFrame({"lead": [24, 48]}), how="cross")
    cases, n = known[KEYS], len(known)
    mean = (known["obs"] + rng.normal(0, known["lead"] / 35)).clip(1.5).round(2)
    sd = (known["lead"] / 35 * rng.uniform(0.8, 1.3, n)).round(2)

    def ensemble(bias):
        return cases.assign(**{m: abs(rng.normal(mean + bias, sd)).round(2) for m in MEMBERS})

    def by_row(column, values, **formulas):
        rows = (
            cases.assign(**{column: value}, **{name: f(value) for name, f in formulas.items()})
            for value in values
        )
        return pd.concat(rows).sort_index(kind="stable")

    def quantile(p):
        return (mean + sd * ndtri(p)).round(2)

    def share(low, high):
        return ndtr((high - mean) / sd) - ndtr((low - mean) / sd)

    wide, point = ensemble(0), cases.assign(forecast=mean)
    normal = cases.assign(location=mean, scale=sd)
    long = wide.melt(KEYS, var_name="member").sort_values([*KEYS, "member"])
    long["member"] = long["member"].str[1:].astype(int)
    quantiles = cases.assign(**{f"q{p}": quantile(p) for p in LEVELS})
    long_quantiles = by_row("quantile", LEVELS, value=quantile)
    edges = {-10: 5, 5: 8, 8: 11, 11: 40}
    classes = {"low": (-99, 6), "mid": (6, 9), "high": (9, 99)}
    outcome = pd.cut(obs["obs"], [-99, 6, 9, 99], labels=[*classes]).astype(str)
    valid = pd.to_datetime(cases["date"])
    issued = valid - cases["lead"] * HOUR
    extras = obs.assign(
        area=obs["station"].map({"Alder": 1, "Brook": 2.5, "Cliff": 0.5}),
        zone=np.where(obs["station"] == "Brook", "north", "south"),
        limit=rng.uniform(6, 9, len(obs)).round(1),
    )
    places = pd.DataFrame(STATIONS, index=["lat", "lon"]).T
    points = cases.assign(arima=mean, ets=wide["m1"], naive=wide["m2"] + 0.5)
    last_year = obs.assign(date="2024" + obs["date"].str[4:], obs=obs["obs"].to_numpy()[::-1])
    variables = {"t2m": 1, "msl": 300}
    return {
        "truth.csv": obs,
        "truth.parquet": shuffled(obs).assign(date=lambda t: pd.to_datetime(t["date"]).dt.date),
        "truth_years.csv": pd.concat([last_year, obs]),
        "truth_extras.csv": extras,
        "truth_gaps.csv": with_gaps(obs, "obs").iloc[:-5],
        "truth_codes.csv": with_gaps(obs, "obs", -999),
        "truth_words.csv": with_gaps(obs.astype(str), "obs", "trace", 60),
        "truth_twice.csv": pd.concat([obs, obs[5:8].assign(obs=3.3), obs[20:22]]),
        "truth_classes.csv": obs.assign(obs=outcome),
        "truth_counts.csv": obs.assign(obs=obs["obs"].round().astype(int)),
        "truth_places.csv": obs.join(places, on="station"),
        "truth_upper.csv": obs.assign(station=obs["station"].str.upper()),
        "truth_noon.csv": obs.assign(date=obs["date"] + " 12:00"),
        "truth_vars.csv": pd.concat(
            obs.assign(variable=name, obs=obs["obs"] * size) for name, size in variables.items()
        ),
        "vars.csv": pd.concat(
            table.assign(variable=name, forecast=table["forecast"] * size)
            for name, size in variables.items()
            for table in (point.assign(model="a"), cases.assign(forecast=wide["m1"], model="b"))
        ),
        "wide.csv": wide,
        "wide.parquet": wide.astype(dict.fromkeys(MEMBERS, "float32")).assign(date=valid),
        "wide.jsonl": wide,
        "wide.json": wide,
        "wide.feather": wide,
        "wide.csv.gz": shuffled(wide),
        "wide.xlsx": wide,
        "wide.tsv": wide,
        "wide_gaps.csv": with_gaps(wide, "m3").iloc[7:],
        "wide_inf.csv": with_gaps(wide, "m2", np.inf, 90),
        "wide_weights.csv": wide.assign(**{f"w{i}": i / 21 for i in range(1, 7)}),
        "wide_twice.csv": pd.concat([wide, ensemble(1)[10:14]]),
        "wide_places.csv": wide.join(places, on="station"),
        "carried.csv": wide.assign(obs=known["obs"]),
        "carried_long.csv": shuffled(long.merge(obs)),
        "carried_clash.csv": long.merge(obs).assign(obs=lambda t: t["obs"] + (t.index == 8)),
        "rival.csv": ensemble(0.7),
        "third.csv": shuffled(ensemble(-0.3)).iloc[9:],
        "no_lead.csv": ensemble(0.4).query("lead == 24").drop(columns="lead"),
        "listed.parquet": cases.assign(members=wide[MEMBERS].to_numpy().tolist()),
        "rows.csv": long,
        "rows_mixed.parquet": shuffled(long),
        "rows_ragged.csv": shuffled(long).iloc[60:],
        "rows_twice.csv": pd.concat([long, long[12:18].assign(value=4.0)]),
        "rows_models.csv": shuffled(
            pd.concat([long.assign(model="a"), long.assign(model="b", value=long["value"] + 0.6)])
        ),
        "params.csv": normal,
        "params_bad.csv": with_gaps(with_gaps(normal, "scale", -1.0, 70), "location", every=50),
        "params_named.csv": cases.assign(centre=mean, width=sd, kind=["norm", "logis"] * (n // 2)),
        "gamma.csv": cases.assign(shape=(mean / sd) ** 2, rate=mean / sd**2),
        "counts.csv": cases.assign(**{"lambda": mean}),
        "mix.csv": cases.assign(m1=mean, s1=sd, w1=0.8, m2=8.0, s2=3.0, w2=0.2),
        "mix_rows.csv": by_row("component", (1, 2), m=mean.add, s=sd.mul, w=lambda i: i / 3),
        "levels.csv": quantiles,
        "levels_rows.csv": shuffled(long_quantiles),
        "levels_ragged.csv": shuffled(long_quantiles).iloc[30:],
        "levels_crossed.csv": with_gaps(quantiles, "q0.25", 30.0, 80),
        "levels_p.csv": cases.assign(p10=quantile(0.1), p50=mean, p90=quantile(0.9)),
        "bounds.csv": point.assign(lower_80=quantile(0.1), upper_80=quantile(0.9)),
        "bins.csv": by_row(
            "bin_lower", edges, bin_upper=edges.get, prob=lambda low: share(low, edges[low])
        ),
        "bins_wide.csv": cases.assign(
            **{f"bin{i}": share(*pair) for i, pair in enumerate(edges.items(), 1)}
        ),
        "classes.csv": by_row("category", classes, prob=lambda name: share(*classes[name])),
        "classes_wide.csv": cases.assign(**{f"p_{c}": share(*classes[c]) for c in classes}),
        "chance.csv": cases.assign(prob=share(8, 99).clip(0.01, 0.99).round(2)),
        "single.csv": point,
        "columns.csv": points,
        "leads.csv": pd.DataFrame(
            {"station": cases["station"], "issue_time": issued, "d1": mean, "d2": wide["m1"]}
        )[::2],
        "inits.csv": wide.assign(date=issued).rename(columns={"date": "init", "lead": "step"}),
        "parts.csv": point.drop(columns="date").assign(
            year=valid.dt.year, month=valid.dt.month, day=valid.dt.day
        ),
        "stamped.csv": point.assign(date=valid.dt.strftime("%Y-%m-%dT01:00+01:00")),
        "dmy.csv": point.assign(date=valid.dt.strftime("%d/%m/%Y"))[valid.dt.day < 13],
        "compact.csv": point.assign(date=valid.dt.strftime("%Y%m%d")),
        "odd_names.csv": wide.set_axis(["site", "when", "ahead", *"abcdef"], axis=1),
        "commented.csv": point.assign(note=rng.choice(["ok", "late"], n), height=rng.random(n)),
        "keyless.csv": pd.DataFrame({"forecast": mean[::2]}),
        "keyless_truth.csv": obs[["obs"]],
    }


def write_table(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    match path.suffix:
        case ".parquet":
            table.to_parquet(path, index=False, row_group_size=500)
        case ".feather":
            table.to_feather(path)
        case ".json" | ".jsonl":
            table.to_json(path, orient="records", lines=path.suffix == ".jsonl")
        case ".xlsx":
            with pd.ExcelWriter(path) as book:
                table.to_excel(book, sheet_name="first", index=False)
                table[:40].to_excel(book, sheet_name="second", index=False, startrow=2)
        case suffix:
            table.to_csv(path, index=False, sep="\t" if suffix == ".tsv" else ",")


def write_folders(tables, folder):
    """Sources of many files. Each file is an hour newer than the one before."""
    wide, rows, obs = tables["wide.csv"], tables["rows.csv"], tables["truth.csv"]
    files = {}
    for name, table in (("daily", wide), ("daily_rival", tables["rival.csv"]), ("daily_obs", obs)):
        for day, part in table.query("date < '2025-02-13'").groupby("date"):
            files[f"{name}/{day}.csv"] = part
    for member, part in rows.groupby("member"):
        files[f"by_member/m{member}.csv"] = part
        files[f"resent_member/m{member}.csv"] = part
        files[f"unnumbered/run{member}.csv"] = part.drop(columns="member")
    for station, part in wide.groupby("station"):
        files[f"hive/station={station}/part.parquet"] = part.drop(columns="station")
        files[f"resent/{station}.csv"] = part
        files[f"resent_carried/{station}.csv"] = part.merge(obs)
        files[f"resent_rows/{station}.csv"] = rows[rows["station"] == station]
        files[f"uneven/{station}.csv"] = part.drop(columns=["m6"] if station == "Brook" else [])
    for (station, day, lead), part in wide.groupby(KEYS):
        files[f"tiny/{station}-{day}-{lead}.csv"] = part
    files["resent/Alder_corrected.csv"] = tables["rival.csv"][4:12]
    files["resent_carried/Alder.v2.csv"] = tables["rival.csv"][4:12].assign(obs=5.0)
    files["resent_rows/late.csv"] = rows[:48].query("member < 5").assign(value=lambda t: t.member)
    files["resent_member/m2_corrected.csv"] = rows.query("member == 2")[:30].assign(value=7.0)
    files["corrected/all.csv"] = obs
    files["corrected/fix.csv"] = obs[3:9].assign(obs=[4.0, 5.0, np.nan, 6.0, 7.0, 8.0])
    for number, (name, table) in enumerate(files.items()):
        write_table(table, folder / name)
        os.utime(folder / name, (1.7e9 + 3600 * number,) * 2)
    for name in ("a.csv", "b.csv"):  # written in one burst, so that their order is unsure
        write_table(tables["rival.csv"][:6] if name == "a.csv" else wide, folder / "burst" / name)
        os.utime(folder / "burst" / name, (1.7e9, 1.7e9))


def write_large(folder):
    """Enough rows for several batches, and to spill under a small --memory."""
    days = pd.date_range("2024-01-01", periods=100)
    obs = pd.MultiIndex.from_product([days, range(120)], names=["date", "station"]).to_frame(False)
    obs["obs"] = rng.normal(8, 3, len(obs)).round(1)
    rows = obs.merge(pd.DataFrame({"member": range(25)}), how="cross")
    rows["value"] = (rows.pop("obs") + rng.normal(0, 1, len(rows))).round(1)
    rival = obs.assign(forecast=obs["obs"] + rng.normal(0, 1, len(obs))).drop(columns="obs")
    write_table(obs, folder / "large_obs.parquet")
    write_table(shuffled(rival), folder / "large_point.csv")
    write_table(rows, folder / "large_sorted.csv")
    shuffled(rows).to_parquet(folder / "large_mixed.parquet", index=False, row_group_size=60_000)
    write_table(pd.concat([rows, rows[:500].assign(value=1.0)]), folder / "large_twice.csv")


def write_texts(tables, folder):
    point = tables["single.csv"]
    text = point.to_csv(index=False)
    european = point.assign(forecast=point["forecast"] * 1000).to_csv(index=False, sep=";")
    contents = {
        "utf16.csv": text.encode("utf-16"),
        "latin.csv": text.replace("Cliff", "Cl\xefff").encode("cp1252"),
        "preamble.csv": f"Made by a model\nversion 3\n\n{text}".encode(),
        "piped.txt": text.replace(",", "|").encode(),
        "european.csv": european.replace(".", ",").encode(),
        "cut.csv": text[: text.index("Brook") + 9].encode(),
        "wordy.csv": f"{text}Cliff,2025-03-08,72,oops\n".encode(),
        "bad_date.csv": f"{text}Cliff,2025-02-30,24,1\n".encode(),
        "header_only.csv": text.partition("\n")[0].encode(),
        "empty.csv": b"",
        "broken.parquet": (folder / "wide.parquet").read_bytes()[:900],
        "pairs.csv": b"0,1,2\n1,0,1\n2,1,0\n",
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)


def write_grids(folder):
    lat, lon = np.arange(50, 44.9, -1.0), np.arange(7, 13.1, 1.0)
    times = pd.date_range("2025-01-20", periods=12)
    issues, leads = times[:10], np.array([24, 48])
    space = {
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    truth = rng.normal(281, 3, (len(times), len(lat), len(lon)))
    ahead = np.stack([truth[1:11], truth[2:12]], axis=1)[:, :, None]
    values = (ahead + rng.normal(0, 1, (10, 2, 4, len(lat), len(lon)))).astype("float32")
    kelvin = {"units": "K"}
    obs = xr.Dataset({"t2m": (("time", *space), truth, kelvin)}, {"time": times, **space})
    axes = {"init": issues, "lead": ("lead", leads, {"units": "hours"}), "member": range(4)}
    ens = xr.Dataset({"t2m": ((*axes, *space), values, kelvin)}, axes | space)
    rain = abs(ens["t2m"] - 281).cumsum("lead").assign_attrs(units="mm")
    sites = {"lat": ("station", [47.0, 49.0]), "lon": ("station", [8.0, 11.0])}
    at_sites = {name: xr.DataArray(at, dims=axis) for name, (axis, at) in sites.items()}
    levels = {"level": ("level", [500, 850], {"units": "hPa"})}
    datasets = {
        "field.nc": ens,
        "field_rival.nc": ens.copy(data={"t2m": values + rng.normal(0.4, 0.5, values.shape)}),
        "field_mean.nc": ens.mean("member", keep_attrs=True),
        "field_two.nc": ens.assign(tp=rain),
        "field_params.nc": xr.Dataset(
            {"location": ens["t2m"].mean("member"), "scale": ens["t2m"].std("member")}
        ),
        "field_quantiles.nc": ens.quantile([0.1, 0.5, 0.9], "member", keep_attrs=True),
        "field_levels.nc": xr.concat([ens, ens + 1], "level").assign_coords(levels),
        "field_sites.nc": ens.sel(at_sites).assign_coords(station=["A", "B"]),
        "seen.nc": obs,
        "seen_two.nc": obs.assign(tp=abs(obs["t2m"] - 281).assign_attrs(units="mm")),
        "seen_celsius.nc": obs.assign(t2m=(obs["t2m"] - 273.15).assign_attrs(units="degC")),
        "seen_coarse.nc": obs.coarsen(lat=2, lon=2, boundary="trim").mean(),
        "seen_holes.nc": obs.where(obs["t2m"] < 286),
        "seen_levels.nc": xr.concat([obs, obs + 1], "level").assign_coords(levels),
        "seen_sites.nc": obs.sel(at_sites).assign_coords(station=["A", "B"]),
        "land.nc": xr.Dataset({"land": (tuple(space), 1.0 * (truth[0] > 280))}, space),
        **{f"runs/{day:%Y%m%d}.nc": ens.sel(init=[day]) for day in issues[:5]},
    }
    (folder / "runs").mkdir()
    for name, dataset in datasets.items():
        dataset.to_netcdf(folder / name)
    for version in (2, 3):
        ens.to_zarr(folder / f"field{version}.zarr", zarr_format=version, consolidated=False)
    for edition in (1, 2):
        write_grib(folder / f"field.grib{edition}", edition, values[:4], issues, leads, lat, lon)


def write_grib(path, edition, values, issues, leads, lat, lon):
    message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"productDefinitionTemplateNumber": 1} if edition == 2 else {}
    keys |= {"shortName": "2t", "Ni": len(lon), "Nj": len(lat), "dataTime": 0}
    for name, axis in (("latitude", lat), ("longitude", lon)):
        keys[f"{name}OfFirstGridPointInDegrees"] = float(axis[0])
        keys[f"{name}OfLastGridPointInDegrees"] = float(axis[-1])
    keys |= {"iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0}
    with path.open("wb") as file:
        for issue, lead, member in np.ndindex(values.shape[:3]):
            date = int(f"{issues[issue]:%Y%m%d}")
            field = {"dataDate": date, "step": int(leads[lead]), "number": member}
            for key, value in (keys | field).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, values[issue, lead, member].ravel().astype(float))
            eccodes.codes_write(message, file)


def main(folder):
    tables = forecast_tables()
    for name, table in tables.items():
        write_table(table, folder / name)
    write_folders(tables, folder)
    write_texts(tables, folder)
    write_large(folder)
    write_grids(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
