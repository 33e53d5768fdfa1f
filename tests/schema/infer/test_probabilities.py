"""Histograms, and probabilities of categories in a column each."""

import shlex

import numpy as np
import pandas as pd
import pytest

TERCILES = ["0.6,0.3,0.1", "0.2,0.3,0.5", "0.25,0.5,0.25"]
RPS = (0.17 + 0.29 + 0.125) / 3
EVEN = 2 / 3  # the CRPS of a uniform distribution from 0 to 2, at either end


def bins(*rows, y=0, header="bin_lower,bin_upper,prob"):
    return "\n".join([f"date,obs,{header}", *(f"2025-01-01,{y},{row}" for row in rows)])


def terciles(header, observed):
    lines = [f"2024-0{i + 1}-01,{y},{TERCILES[i]}" for i, y in enumerate(observed)]
    return "\n".join([f"date,obs,{header}", *lines])


def saved_reads_alike(cli, command, *options):
    cli("check", "f.csv", *options, "--save", "l.toml")
    declared = cli(*command, "f.csv", *options)
    assert cli(*command, "f.csv", "--layout", "l.toml") == declared
    return declared


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (bins("1,2,0.5", "0,1,0.5"), []),
        (bins("0,0.5,25", "0.5,2,75"), []),
        (bins("0,0.30000000000000004,0.15", "0.3,2,0.85"), []),
        (bins("-Inf,0,0", "0,2,1", "2,,"), []),
        (bins(",0.5,0.25", "0.5,1,0.25", "1,inf,0.5"), ["--lower", 0, "--upper", 2]),
        (bins("0,1,0.5", "1,2,0.5", header="a,b,c"), ["--bin-cols=a,b", "--prob-col=c"]),
        (bins("25,75", header="b1,b2"), ["--prob-col=b*", "--bin-edges=0,0.5,2"]),
        (bins("75,25", header="b1,b2"), ["--prob-col=b*", "--bin-edges=2,0.5,0"]),
        (
            bins("0.25,0.75", header="a,b"),
            ["--prob-col=a,b", "--bin-edges=0.5", "--lower=0", "--upper=2"],
        ),
    ],
)
def test_spellings_of_one_histogram(cli, write, text, options):
    write("f.csv", text)
    ran = saved_reads_alike(cli, ["crps"], *options) if options else cli("crps", "f.csv")
    assert (ran.value("crps"), ran.err) == (pytest.approx(EVEN), "")


def test_cases_with_different_bins_in_any_order_and_single_precision(cli, write):
    frame = pd.DataFrame(
        [(1, 0.1, 2, 0.95), (2, 0, 2, 1), (1, 0, 0.1, 0.05)],
        columns=["id", "bin_lower", "bin_upper", "prob"],
    ).astype(dict.fromkeys(["bin_lower", "bin_upper", "prob"], "float32"))
    ran = cli("score", write("f.parquet", frame.assign(obs=2)), "--score", "crps,logs,rps,wis")
    assert [ran.value(n) for n in ("n", "crps", "logs")] == pytest.approx([2, EVEN, np.log(2)])


def test_open_bins_draw_a_warning_only_where_their_width_counts(cli, write):
    write("f.csv", bins(",0.5,0.25", "0.5,1,0.25", "1,1.5,0.25", "1.5,,0.25", y=1))
    ran = cli("crps", "f.csv")
    assert ran.value("crps") == pytest.approx(1 / 6)
    assert ran.codes == ["open-bin"] and "--lower" in ran.err and "--upper" in ran.err
    ran = cli("score", "f.csv", "--score", "logs,rps,ae,brier", "--above", 0.5)
    assert [ran.value(n) for n in ("logs", "rps", "ae", "brier")] == pytest.approx(
        [np.log(2), 0.375, 0, 0.0625]
    )
    assert ran.err == ""
    assert cli("brier", "f.csv", "--above", 1.7).codes == ["open-bin"]
    assert cli("calibrate", "f.csv").status == 0


@pytest.mark.parametrize(
    ("score", "text", "code", "named"),
    [
        ("crps", bins("0,1,0.5", "1,2,0.3"), "invalid-forecast", "0.8"),
        ("crps", bins("0,1,1.5", "1,2,-0.5"), "invalid-forecast", "between 0 and 1"),
        ("crps", bins("0,1.5,0.5", "1,2,0.5"), "invalid-forecast", "overlap"),
        ("crps", bins("1,0,0.5", "1,2,0.5"), "invalid-forecast", "upper edge"),
        ("crps", bins("0,1,0.5", "0,1,0.5"), "duplicate-case", "line 3"),
        ("crps", bins("low,1,0.5", "1,2,0.5"), "invalid-forecast", "line 2: bin_lower is 'low'"),
        ("crps", bins(",1,0.5", "1,,0.5"), "invalid-forecast", "--upper"),
        ("logs", bins(",1,0.5", "1,2,0.5"), "invalid-forecast", "open bin"),
    ],
)
def test_faulty_histograms_are_refused(cli, write, score, text, code, named):
    ran = cli(score, write("f.csv", text))
    assert (ran.status, ran.codes) == (3, [code])
    assert named in ran.err


@pytest.mark.parametrize(
    ("header", "observed", "options"),
    [
        ("prob1,prob2,prob3", "132", ["--prob-col=prob*"]),
        ("below,normal,above", ["below", "above", "normal"], ["--prob-col=below,normal,above"]),
        ("p_dry,p_mid,p_damp", ["dry", "damp", "mid"], ["--prob-col=p_*"]),
        ("a,b,c", "BAN", ["--prob-col=a,b,c", "--categories=B,N,A"]),
        ("x,y1,z", "021", ["--prob-col=x,y1,z", "--categories=0,1,2"]),
        ("lo,mid,hi", [-3, 8, 0], ["--prob-col=lo,mid,hi", "--bin-edges=-0.5,0.5"]),
    ],
)
def test_a_column_for_each_category(cli, write, header, observed, options):
    write("f.csv", terciles(header, observed))
    ran = cli("score", "f.csv", "--score=rps", *options)
    assert (ran.value("rps"), ran.err) == (pytest.approx(RPS), "")


def test_a_saved_layout_keeps_each_column_with_its_category(cli, write):
    write("f.csv", terciles("lo,mid,hi", ["lo", "hi", "mid"]))
    options = "--prob-col=hi,lo,mid", "--categories=lo,mid,hi"
    ran = saved_reads_alike(cli, ["score", "--score=rps"], *options)
    assert ran.value("rps") == pytest.approx(RPS)


def test_the_advice_for_members_that_sum_to_1_leads_to_the_score(cli, write):
    write("f.csv", terciles("prob1,prob2,prob3", "132"))
    command = ["score", "f.csv", "--score", "rps", "--threshold", "1,2"]
    (advice,) = [line for line in cli(*command).tries if "--prob-col" in line]
    ran = cli(*shlex.split(advice)[1:])
    assert (ran.value("rps"), ran.err) == (pytest.approx(RPS), "")


def test_columns_of_no_known_name_that_sum_to_1_are_pointed_to(cli, write):
    write("f.csv", terciles("below,normal,above", ["below", "above", "normal"]))
    ran = cli("score", "f.csv", "--score=rps")
    assert ran.codes == ["no-forecast"]
    assert ran.tries == ["fcscore score f.csv --score=rps --prob-col below,normal,above"]


def test_columns_in_alphabetical_order_raise_a_doubt(cli, write):
    write("f.csv", terciles("p_above,p_below,p_normal", ["below", "above", "normal"]))
    assert cli("score", "f.csv", "--score=rps", "--prob-col=p_*").codes == ["category-order"]


def test_cdf_rows_give_a_crps(cli, write):
    write(
        "f.csv", bins("cdf,0,0", "cdf,1,0.5", "cdf,2,1", header="output_type,output_type_id,value")
    )
    ran = cli("crps", "f.csv")
    assert (ran.value("crps"), ran.err) == (pytest.approx(EVEN), "")


def test_per_cents_in_a_row_each(cli, write):
    write("f.csv", bins("1,33", "2,33", "3,33", y=1, header="category,prob"))
    assert cli("logs", "f.csv").value("logs") == pytest.approx(np.log(3))
