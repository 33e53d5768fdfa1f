"""Cases that cannot be scored become warnings or errors, with codes, counts and locations."""

import pickle

import pytest

import fcscore
from tests.expect import raises

HEADER = "t,mean,sd,obs\n1,0,1,0\n2,0,1,1\n3,0,1,2\n"
GAPS = {"missing-observation": "4,0,1,", "missing-forecast": "4,0,,1"}


@pytest.mark.parametrize("code", GAPS)
def test_a_case_that_is_left_out_warns_unless_its_code_is_allowed(cli, write, code):
    run = ["crps", write("f.csv", HEADER + GAPS[code]), "--family", "norm"]
    ran = cli(*run)
    assert (ran.value("n"), ran.codes) == (3, [code])
    assert "f.csv, line 5" in ran.err and "1 of 4" in ran.err
    allowed = cli(*run, "--allow", code)
    assert (allowed.out, allowed.err) == (ran.out, "")


@pytest.mark.parametrize("code", GAPS)
def test_strict_refuses_it_even_if_its_code_is_allowed(cli, write, code):
    run = ["crps", write("f.csv", HEADER + GAPS[code]), "--family", "norm"]
    ran = cli(*run, "--strict", "--allow", code)
    assert (ran.status, ran.codes) == (3, [code])
    assert ran.tries == [f"fcscore {' '.join(run)} --allow {code}"]


def test_an_invalid_case_is_an_error_that_keeps_its_location_when_pickled(write, tmp_path):
    path = tmp_path / write("f.csv", HEADER + "4,0,-1,1")
    with raises("invalid-forecast", fcscore.DataError) as caught:
        fcscore.evaluate(path, family="norm")
    error = pickle.loads(pickle.dumps(caught.value))
    assert [(at.file, at.line) for at in error.locations] == [(str(path), 5)]
    assert [dict(remedy.options) for remedy in error.remedies if remedy.is_complete] == [
        {"skip_invalid": True}
    ]


@pytest.mark.parametrize(
    ("options", "status", "codes"),
    [
        ([], 0, ["unused-option"]),
        (["--doubts", "ignore"], 0, []),
        (["--doubts", "refuse"], 3, ["doubt-refused", "unused-option"]),
        (["--doubts", "refuse", "--allow", "unused-option"], 0, []),
    ],
)
def test_a_doubt_follows_the_policy(cli, write, options, status, codes):
    ran = cli("crps", write("f.csv", HEADER), "--family", "norm", "--estimator", "fair", *options)
    assert (ran.status, ran.codes) == (status, codes)
