import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fcscore.diagnostics import UsageError
from fcscore.scores.families import FAMILIES, get_family


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("Normal", "norm"),
        ("two-piece-normal", "2pnorm"),
        ("two_piece_exponential", "2pexp"),
        ("negative-binomial", "nbinom"),
        ("mixture-normal", "mixnorm"),
        ("lognormal", "lnorm"),
        ("EXPM", "expM"),
    ],
)
def test_long_names_in_any_case(given, name):
    assert get_family(given).name == name


def test_no_two_families_share_a_name():
    for family in FAMILIES.values():
        assert all(get_family(name) is family for name in (family.name, *family.aliases))


def test_a_mistyped_family_gets_a_suggestion():
    with pytest.raises(UsageError, match="Did you mean 'cnorm'"):
        get_family("cnrom")


@pytest.mark.parametrize(
    ("name", "column", "parameter"),
    [
        ("cnorm", " SD ", "scale"),
        ("logis", "sd", None),
        ("t", "std", None),
        ("gev", "mean", None),
        ("lnorm", "mean", None),
        ("lnorm", "sdlog", "scalelog"),
        ("nbinom", "mu", "mu"),
        ("unif", "lower", "min"),
    ],
)
def test_aliases_hold_only_where_they_mean_the_parameter(name, column, parameter):
    assert FAMILIES[name].parameter_for(column) == parameter


def test_only_bounds_and_masses_have_defaults():
    named = {p.name for f in FAMILIES.values() for p in f.parameters if p.default is not None}
    assert named == {"lower", "upper", "min", "max", "mass", "lmass", "umass"}


def test_a_family_pickles_by_name():
    assert pickle.loads(pickle.dumps(FAMILIES["gtct"])) is FAMILIES["gtct"]


def test_the_registry_loads_without_scipy():
    code = "import sys, fcscore.scores.families; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_faults_mark_their_cases_and_name_the_component():
    scales = np.array([[1, 1], [1, -2], [1, np.nan], [np.nan, 1]])
    means = np.array([[0, 0], [0, 0], [0, np.nan], [0, 0]])
    faults = FAMILIES["mixnorm"].faults({"m": means, "s": scales}, "crps")
    assert [(f.name, np.flatnonzero(f.cases).tolist()) for f in faults] == [
        ("s2", [1]),
        ("s1", [3]),
    ]
    assert faults[0].describe(1) == "s2 is -2, but mixnorm needs s >= 0"


def test_the_manual_lists_every_family_with_its_parameters():
    lines = (Path(__file__).parents[3] / "docs" / "families.md").read_text("utf-8").splitlines()
    for family in FAMILIES.values():
        row = next(
            line
            for line in lines
            if f"`{family.name}`" in line.split(" | ")[0][:60] and "|" in line
        )
        assert all(f"`{parameter.name}`" in row for parameter in family.parameters)
