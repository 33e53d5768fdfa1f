"""Every form of a file, as forecasts and as observations, gives the clean file's result."""

import bz2
import gzip
import io
import lzma
import random
import subprocess
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

MEMBERS = ["m1", "m2", "m3"]


def tables(seed=0, sites=("Köln", "NA", "São Paulo"), days=4):
    """Synthetic members and observations, which the test may change."""
    return [frame.copy() for frame in drawn_tables(seed, tuple(sites), days)]


@cache
def drawn_tables(seed, sites, days):
    """Members and observations, in eighths so that float32 holds them exactly."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-30", periods=days)
    keys = pd.MultiIndex.from_product([sites, dates], names=["site", "date"]).to_frame(index=False)
    draws = rng.integers(-80, 80, (len(keys), 4)) / 8
    forecasts = keys.assign(**dict(zip(MEMBERS, draws.T, strict=False)))
    return forecasts, keys.assign(obs=draws[:, 3]).sample(frac=1, random_state=seed)


def crps_by_site(forecasts, obs):
    """E|X - y| - E|X - X'| / 2, by brute force."""
    both = forecasts.merge(obs)
    x, y = both[MEMBERS].to_numpy(), both[["obs"]].to_numpy()
    both["crps"] = abs(x - y).mean(1) - abs(x[:, :, None] - x[:, None, :]).mean((1, 2)) / 2
    return both.groupby("site")["crps"].agg(["count", "mean"])


@cache
def clean_scores():
    return crps_by_site(*tables())


def assert_scores(ran, expected):
    rows = [list(row.values())[1:] for row in ran.rows]
    assert {site: int(n) for site, n, _ in rows} == expected["count"].to_dict()
    means = {site: float(crps) for site, _, crps in rows}
    assert means == pytest.approx(expected["mean"].to_dict(), rel=1e-12)


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def parquet(frame, **options):
    file = io.BytesIO()
    pq.write_table(frame if isinstance(frame, pa.Table) else pa.table(frame), file, **options)
    return file.getvalue()


def cast(frame, **types):
    """As Parquet with other types for some columns; `numbers` stands for all measurements."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    fields = [
        (name, types.get("numbers" if kind == pa.float64() else name, kind))
        for name, kind in zip(table.schema.names, table.schema.types, strict=True)
    ]
    return parquet(table.cast(pa.schema(fields)))


def lines(frame, change):
    return "".join(f"{change(line)}\n" for line in text(frame).splitlines())


def dated(pattern):
    return lambda frame: text(frame, date_format=pattern)


FORMS = {
    "clean": text,
    "semicolons": lambda f: text(f, sep=";"),
    "tabs": lambda f: text(f, sep="\t"),
    "pipes": lambda f: text(f, sep="|"),
    "runs of spaces": lambda f: lines(f, lambda line: ' "' + line.replace(",", '"   "') + '"'),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "exponents": lambda f: text(f, float_format="%.6E"),
    "bom": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "crlf": lambda f: text(f, lineterminator="\r\n"),
    "cr": lambda f: text(f, lineterminator="\r"),
    "no final line end": lambda f: text(f).rstrip(),
    "title": lambda f: "Temperature, by site\n\n" + text(f),
    "comments": lambda f: "# model: test\n# units: K, daily\n" + text(f),
    "blank rows": lambda f: text(f).replace("\n", "\n\n  \n,,\n", 3),
    "stray spaces": lambda f: text(f).replace(",", " , "),
    "stray quotes": lambda f: lines(f, lambda line: '"' + line.replace(",", '", "') + '"'),
    "trailing separators": lambda f: lines(f, lambda line: line + ","),
    "capital names": lambda f: text(f.rename(columns=str.upper)),
    "other order": lambda f: text(f[f.columns[::-1]]),
    "pandas index": lambda f: text(f, index=True),
    "R write.csv": lambda f: text(f.rename(index=lambda i: str(i + 1)), index=True, quoting=2),
    "R write.table": lambda f: text(f, index=True, index_label=False, sep=" ", quoting=2),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "bzip2": lambda f: bz2.compress(text(f).encode()),
    "xz": lambda f: lzma.compress(text(f).encode()),
    "zstd": lambda f: pa.compress(text(f).encode(), "zstd", asbytes=True),
    "day first": dated("%d.%m.%Y"),
    "month first": dated("%m/%d/%Y"),
    "month names": dated("%d %b %Y"),
    "compact dates": dated("%Y%m%d"),
    "compact hours": dated("%Y%m%d%H"),
    "offsets": dated("%Y-%m-%dT01:00:00+01:00"),
    "parquet": parquet,
    "small row groups": lambda f: parquet(f, row_group_size=5),
    "dictionaries": lambda f: parquet(f.astype({"site": "category", "date": "category"})),
    "float32": lambda f: cast(f, numbers=pa.float32()),
    "decimals": lambda f: parquet(f.map(lambda x: Decimal(x) if isinstance(x, float) else x)),
    "nullable": lambda f: parquet(f.convert_dtypes()),
    "numbers as strings": lambda f: parquet(f.astype(str)),
    "date32": lambda f: cast(f, date=pa.date32()),
    "nanoseconds in a zone": lambda f: cast(f, date=pa.timestamp("ns", "Asia/Tokyo")),
    "int96": lambda f: parquet(f, use_deprecated_int96_timestamps=True),
    "integer dates": lambda f: parquet(f.assign(date=f["date"].dt.strftime("%Y%m%d").astype(int))),
    "keys as index": lambda f: f.set_index(["site", "date"]).to_parquet(),
}
SIDES = ["forecasts", "obs"]


@pytest.fixture
def score(cli):
    """Score the clean pair of files, with one side in another form."""

    def run(side, form, *options, frames=None):
        for name, frame in zip(SIDES, frames or tables(), strict=True):
            content = (form if name == side else text)(frame)
            if content is not None:
                Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("crps", *SIDES, "--by", "site", *options)

    return run


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result_without_a_word(score, form, side):
    ran = score(side, FORMS[form])
    assert_scores(ran, clean_scores())
    assert ran.err == ""


@pytest.mark.parametrize("side", SIDES)
def test_a_folder_of_files_whose_columns_differ_in_order(score, side):
    def folder(frame):
        Path(side).mkdir()
        frame[:5].to_parquet(f"{side}/a.parquet")
        frame[5:9][frame.columns[::-1]].to_parquet(f"{side}/b.parquet")
        frame[9:].to_csv(f"{side}/c.csv", sep=";")

    assert_scores(score(side, folder), clean_scores())


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("columns", [["site"], ["date", "site"]])
def test_hive_folders(score, side, columns):
    ran = score(side, lambda frame: frame.to_parquet(side, partition_cols=columns))
    assert_scores(ran, clean_scores())


def test_members_as_one_list_column(score):
    def listed(frame):
        return parquet(frame[["site", "date"]].assign(members=list(frame[MEMBERS].to_numpy())))

    assert_scores(score("forecasts", listed), clean_scores())


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_a_pipe(program, score, tmp_path, side, name):
    expected = score(side, FORMS["gzip"]).rows
    ran = subprocess.run(
        [*program, "crps", *(name if file == side else file for file in SIDES), "--by", "site"],
        input=Path(side).read_bytes(),
        capture_output=True,
        env={"TMPDIR": str(tmp_path)},
        check=True,
    )
    assert [row.split(",")[-1] for row in ran.stdout.decode().splitlines()[1:]] == [
        row["crps"] for row in expected
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == SIDES


@pytest.mark.parametrize("side", SIDES)
def test_windows_1252_is_guessed_with_a_warning(score, side):
    ran = score(side, lambda frame: text(frame).encode("cp1252"))
    assert_scores(ran, clean_scores())
    assert ran.codes == ["encoding-assumed"] and "--encoding" in ran.err


@pytest.mark.parametrize("side", SIDES)
def test_options_for_one_file_leave_the_other_alone(score, side):
    frames = tables(sites=["Łódź", "Brno"])

    def odd(frame):
        return ("a:b\n" + text(frame, sep=":", decimal=",")).encode("cp1250")

    options = ["--separator", ":", "--decimal", ",", "--encoding", "cp1250", "--header-line", 2]
    ran = score(side, odd, *options, frames=frames)
    assert_scores(ran, crps_by_site(*frames))
    assert ran.err == ""


@pytest.mark.parametrize("side", SIDES)
def test_day_and_month_are_not_guessed(score, side):
    frames = [frame[frame["date"] >= "2024-02-01"] for frame in tables()]
    ran = score(side, dated("%d/%m/%Y"), frames=frames)
    assert ran.status == 3
    assert "--date-order" in ran.err
    ran = score(side, dated("%d/%m/%Y"), "--date-order", "dmy", frames=frames)
    assert_scores(ran, crps_by_site(*frames))


@pytest.mark.parametrize("side", SIDES)
def test_a_comma_before_three_digits_is_not_guessed(score, side):
    frames = [f.map(lambda x: 2000 + 8 * x if isinstance(x, float) else x) for f in tables()]

    def grouped(frame):
        return text(frame, float_format="{:,.0f}".format)

    ran = score(side, grouped, frames=frames)
    assert ran.status == 3
    assert "--thousands" in ran.err
    assert_scores(score(side, grouped, "--thousands", ",", frames=frames), crps_by_site(*frames))


@pytest.mark.parametrize("spelling", ["", "NA", "NaN", "null", "#N/A", "n/a", ".", "-999.0"])
@pytest.mark.parametrize("side", SIDES)
def test_missing_values_leave_their_case_out(score, side, spelling):
    frames = tables()
    frames[SIDES.index(side)].iloc[0, 2:] = np.nan
    ran = score(side, lambda frame: text(frame, na_rep=spelling), "--na", "-999", frames=frames)
    assert_scores(ran, crps_by_site(*(frame.dropna() for frame in frames)))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("form", [text, parquet])
def test_an_undeclared_code_is_scored_with_a_warning(score, side, form):
    frames = tables()
    frames[SIDES.index(side)].iloc[0, 2] = -9999
    ran = score(side, form, frames=frames)
    assert_scores(ran, crps_by_site(*frames))
    assert ran.err.count("--na=-9999") == 1


@pytest.mark.parametrize("side", SIDES)
def test_types_that_change_after_the_sample(score, side):
    frames = tables(sites=["01", "02", "US"], days=2500)
    frames = [frame.sort_values("site") for frame in frames]
    for frame in frames:
        frame.iloc[:5000, 2:] = frame.iloc[:5000, 2:].round()
    ran = score(side, lambda frame: text(frame, float_format="%g"), frames=frames)
    assert_scores(ran, crps_by_site(*frames))


KEY_TWINS = {
    "zeros and integers": (["01", "02"], lambda keys: keys.astype(int)),
    "float32 and text": ([47.26, -11.357], lambda keys: keys.astype("float32")),
    "decimals and text": ([47.26, -11.357], lambda keys: keys.map(lambda x: Decimal(str(x)))),
    "durations and text": (["6h", "2 days"], pd.to_timedelta),
    "durations and hours": ([6, 48], lambda keys: pd.to_timedelta(keys, unit="h")),
}


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("twins", KEY_TWINS)
def test_a_key_in_parquet_meets_its_twin_in_text(cli, twins, side):
    keys, convert = KEY_TWINS[twins]
    column = "lead" if "durations" in twins else "place"
    frames = tables(sites=keys)
    for name, frame in zip(SIDES, frames, strict=True):
        frame = frame.rename(columns={"site": column})
        typed = frame.assign(**{column: convert(frame[column])})
        Path(name).write_bytes(parquet(typed) if name == side else text(frame).encode())
    ran = cli("crps", *SIDES, *(["--lead-unit", "hours"] if "hours" in twins else []))
    assert ran.value("n") == len(frames[0])
    assert ran.value("crps") == pytest.approx(crps_by_site(*frames)["mean"].mean(), rel=1e-12)


def test_labels_that_look_like_formulas_survive_a_round_trip(score, cli):
    frames = tables(sites=["=1+1", "@home", "-1", "'+x"])
    ran = score("obs", text, "--cases", "cases.csv", frames=frames)
    assert {row["site"] for row in ran.rows} == {"'=1+1", "'@home", "-1", "'+x"}
    again = pd.read_csv("cases.csv", dtype=str)[["site", "date", "obs"]]
    again.to_csv("again.csv", index=False)
    assert cli("crps", "forecasts", "again.csv", "--by", "site").rows == ran.rows


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_in_random_dialects_give_their_numbers_back(cli, seed):
    rng = random.Random(seed)
    sites = rng.sample(["Oslo", "NA", "a,b", "a;b", 'the "peak"', "é|è", "two\nlines", "01"], 3)
    frames = tables(seed, sites, rng.choice([1, 3, 40]))
    for name, frame in zip(SIDES, frames, strict=True):
        frame.iloc[:, 2:] *= rng.random() * 10 ** rng.randint(-6, 6)
        end = rng.choice(["\n", "\r\n", "\r"])
        content = rng.choice(["", f"# a remark{end}", f"Exported table{end}{end}"]) + text(
            frame[rng.sample(list(frame), frame.shape[1])],
            sep=rng.choice(",;\t| "),
            decimal=rng.choice(".,"),
            quoting=1 if end == "\r" else rng.choice([0, 1]),
            lineterminator=end,
            date_format=rng.choice(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%b %d, %Y %H:%M"]),
        )
        data = content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        Path(name).write_bytes(rng.choice([bytes, gzip.compress, bz2.compress])(data))
    ran = cli("crps", *SIDES, "--by", "site", "--cases", "cases.parquet")
    assert_scores(ran, crps_by_site(*frames))
    assert sorted(pq.read_table("cases.parquet")["obs"].to_pylist()) == sorted(frames[1]["obs"])
