import re

import pytest


def repeated(ran):
    return tuple(re.findall(r"warning: (--[a-z-]+) .*\[repeated-option\]", ran.err))


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ("--above 5", ()),
        ("--above 1 --above 5", ("--above",)),
        ("--above=1 --above 5 --above 5", ("--above",)),
        ("--above x --above 5", ("--above",)),
        ("--above 5.0 --above 5", ()),
        ("--above 5 --na x --na y -q -q", ()),
        ("--above 5 --sep tab --delimiter comma", ("--separator",)),
        ("--above 5 -oa.csv -vo b.csv --format csv", ("--output",)),
    ],
)
def test_the_last_value_counts_and_the_option_is_named(cli, write, words, flags):
    ran = cli("brier", write("f.csv", "id,forecast,obs\na,3,7"), *words.split())
    assert ran.value("brier") == 1  # it would be 0 above 1
    assert repeated(ran) == flags


@pytest.mark.parametrize(
    "words", ["calibrate", "check", "rank", "compare --baseline climatology", "fit --family norm"]
)
def test_each_command_that_reads_forecasts_is_told(cli, samples, words):
    name, *rest = words.split()
    files = [samples / "ensemble.parquet", *["--obs"] * (name in ("rank", "compare"))]
    ran = cli(name, *files, samples / "obs.parquet", *rest, "--threads", 2, "--threads", 1)
    assert ran.status == 0 and repeated(ran) == ("--threads",)


@pytest.mark.parametrize("words", ["scores", "families", "run none.toml", "simulate none.toml"])
def test_the_other_commands_warn(cli, words):
    twice = "--threads 1 --threads 2" if "toml" in words else "--format json --format csv"
    ran = cli(*words.split(), *twice.split())
    assert repeated(ran) == (twice.split()[0],)
