"""A damaged file gives a result or a clear error, and an error leaves no output behind."""

import bz2
import gzip
import io
import lzma
import os
import random
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

SIDES = ["forecasts", "obs"]


def text(frame):
    return frame.to_csv(index=False, lineterminator="\n").encode()


def arrow(frame):
    file = io.BytesIO()
    frame.to_feather(file)
    return file.getvalue()


CHECKSUMMED = {
    "gzip": lambda frame: gzip.compress(text(frame), mtime=0),
    "bzip2": lambda frame: bz2.compress(text(frame)),
    "xz": lambda frame: lzma.compress(text(frame)),
}
FRAMED = CHECKSUMMED | {
    "zstd": lambda frame: pa.compress(text(frame), "zstd", asbytes=True),
    "parquet": lambda frame: frame.to_parquet(index=False),
    "arrow": arrow,
    "json": lambda frame: frame.to_json(orient="records").encode(),
}
FORMATS = FRAMED | {
    "csv": text,
    "quoted": lambda frame: frame.to_csv(sep=";", decimal=",", quoting=1).encode(),
    "spaces": lambda frame: frame.to_string(index=False).encode(),
    "utf-16": lambda frame: text(frame).decode().encode("utf-16"),
}


@cache
def tables(layout):
    """Synthetic forecasts in one of three layouts, and their observations."""
    rng = np.random.default_rng(0)
    keys = pd.DataFrame(
        [(site, f"2024-01-{day}") for site in ("Köln", "01") for day in range(10, 16)],
        columns=["site", "date"],
    )
    a, b, y = rng.random((3, len(keys))).round(3)
    wide = keys.assign(m1=a, m2=b)
    forecasts = {
        "wide": wide,
        "long": wide.melt(["site", "date"], var_name="member"),
        "parametric": keys.assign(family="norm", mean=a, sd=b),
    }[layout]
    return {"forecasts": forecasts, "obs": keys.assign(obs=y)}


@cache
def file_bytes(layout, side, format="csv"):
    return FORMATS[format](tables(layout)[side])


def clean_files(layout):
    return {side: file_bytes(layout, side) for side in SIDES}


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 3])):
        at = rng.randrange(len(data) + 1)
        stop, replacement = rng.choice(
            [
                (len(data), b""),
                (at + rng.randint(1, 30), b""),
                (at + 1, rng.randbytes(1)),
                (at + 1, rng.randbytes(1)),
                (at + 8, bytes(8)),
                (at, bytes([rng.choice(b"\",;\n\r\t #-.e'9")])),
                (at, data[at // 2 : at]),
            ]
        )
        data[at:stop] = replacement
    return bytes(data)


@pytest.fixture
def score(cli):
    def run(files):
        for name, data in files.items():
            Path(name).write_bytes(data)
        Path("cases.csv").unlink(missing_ok=True)
        return cli("crps", *SIDES, "--cases", "cases.csv")

    return run


def assert_refused(ran):
    assert ran.status in (2, 3), ran.err
    assert "error: " in ran.err and ran.codes
    assert "Traceback" not in ran.err
    assert not re.search(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", ran.err)
    assert ran.out == ""
    assert sorted(os.listdir()) == SIDES


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_random_damage_gives_a_result_or_a_clear_error(score, format):
    rng = random.Random(format)
    for _ in range(15):
        layout, side = rng.choice(["wide", "long", "parametric"]), rng.choice(SIDES)
        clean = clean_files(layout)
        ran = score(clean | {side: damage(file_bytes(layout, side, format), rng)})
        if ran.status:
            assert_refused(ran)
        elif format in CHECKSUMMED:
            assert ran.out == score(clean).out
        else:
            assert sum(int(row["n"]) for row in ran.rows) == len(pd.read_csv("cases.csv"))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("format", [*FRAMED, "csv", "quoted"])
def test_a_truncated_file_is_refused_by_name(score, format, side):
    ran = score(clean_files("wide") | {side: file_bytes("wide", side, format)[:-14]})
    assert_refused(ran)
    assert ran.status == 3
    assert f"error: {side}" in ran.err
