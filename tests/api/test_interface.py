"""What `fcscore` exports is lazy, documented and typed."""

import ast
import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fcscore
from fcscore.diagnostics import warn, warning
from tests.expect import raises

FUNCTIONS = [name for name in fcscore.__all__ if name.islower()]
CASES = pd.DataFrame({"id": ["a", "b"], "forecast": [1.0, 2.0], "obs": [3.0, None]})

# Each line that mypy must refuse ends in the code of its error.
USER_CODE = """\
import fcscore
fcscore.evaluate("f", estimator="fair", by=["lead"], above=5, strict=True, threads=2)
fcscore.compare("a", "b", obs="o", family={"a": "norm"}, margin="1%", allow="no-bound")
fcscore.evalute("f")  # attr-defined
fcscore.evaluate("f", estimater="fair")  # call-arg
fcscore.evaluate("f", strict="false")  # arg-type
fcscore.rank("f", threads="many")  # arg-type
fcscore.fit("f", family="norm", quantiles="q*")  # call-arg
fcscore.crps_ensemble(1.0, [1.0], estimater="fair")  # call-arg
"""


def test_type_checkers_are_shown_all_that_is_exported():
    stub = ast.parse(Path(fcscore.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    shown = {a.asname: getattr(import_module(i.module), a.name) for i in imports for a in i.names}
    assert shown == {name: getattr(fcscore, name) for name in fcscore.__all__}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_result_and_an_example(name):
    function = getattr(fcscore, name)
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    assert "\nReturns:\n" in text and "\nExample:\n" in text
    documented = " ".join(re.findall(r"(?m)^    ([\w*, ]+):", text))
    assert set(parameters) <= set(re.findall(r"\w+", documented))


@pytest.mark.slow
def test_mypy_refuses_wrong_names_and_types(tmp_path):
    pytest.importorskip("mypy")
    # Only the modules that hold the signatures are read, which takes seconds and not a minute.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = skip\nignore_missing_imports = True\nno_site_packages = True\n"
        "[mypy-fcscore,fcscore.api,fcscore.api.*,fcscore.options,fcscore.options.*]\n"
        "follow_imports = silent\n"
    )
    (tmp_path / "user.py").write_text(USER_CODE)
    environment = os.environ | {"MYPYPATH": str(Path(fcscore.__file__).parent.parent)}
    command = [sys.executable, "-m", "mypy", "--cache-dir", os.devnull, "user.py"]
    ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    errors = re.findall(r"(?m)^user.py:(\d+): error: .*\[([a-z-]+)\]$", ran.stdout)
    lines = enumerate(USER_CODE.splitlines(), 1)
    assert errors == [(str(n), line.partition("# ")[2]) for n, line in lines if "#" in line]


@pytest.mark.parametrize(
    ("call", "keyword"),
    [
        (lambda: fcscore.evaluate(CASES, strict="false"), "strict"),
        (lambda: fcscore.compare(CASES, CASES, threads="many"), "threads"),
        (lambda: fcscore.calibrate(CASES, bins="ten"), "bins"),
        (lambda: fcscore.fit(CASES, family="norm", constant="no"), "constant"),
        (lambda: fcscore.simulate("study.toml", repeats="many"), "repeats"),
        (lambda: fcscore.crps_ensemble(1.0, [1.0], estimator=1), "estimator"),
        (lambda: fcscore.energy_score([1.0], [[1.0]], beta="one"), "beta"),
    ],
)
def test_a_wrong_type_is_a_usage_error_that_names_the_keyword(call, keyword):
    with raises("invalid-option", fcscore.UsageError, match=f"`{keyword}`"):
        call()


@pytest.mark.filterwarnings("error")
def test_allow_silences_a_warning_and_a_refused_doubt():
    allow = ["missing-observation", "unused-option"]
    assert fcscore.evaluate(CASES, beta=1.5, doubts="refuse", allow=allow)["crps"].item() == 2
    with raises("doubt-refused"):
        fcscore.evaluate(CASES, beta=1.5, doubts="refuse", allow="missing-observation")


MODELS = {
    name: pd.DataFrame({"id": list("abcde"), "forecast": forecasts, "obs": 0.5})
    for name, forecasts in {"a": [1.0, 2, 4, 3, 1], "b": [2.0, 2, 1, 7, 3]}.items()
}
SAMPLE = pd.DataFrame({"obs": [1.0, 2.0, 4.0, 3.5, 0.5, 2.5]})


@pytest.mark.parametrize(
    "keywords",
    [
        {"cases": ""}, {"ci": []}, {"strict": ""}, {"threshold": ""}, {"repeated": None},
        {"repeated": []}, {"deaccumulate": False}, {"param": False}, {"score": {"crps": "CRPS"}},
        {"plot": ""},
    ],
    ids=str,
)  # fmt: skip
def test_these_keywords_change_nothing(keywords):
    assert fcscore.evaluate(MODELS["a"], **keywords).equals(fcscore.evaluate(MODELS["a"]))


def test_an_empty_spelling_of_an_option_does_not_override_the_other():
    members = pd.DataFrame({"id": ["a"], "m1": 1.0, "m2": 1.0, "obs": 3.0})
    assert fcscore.evaluate(members, score="qs", levels=0.25, level=[])["qs"].item() == 0.5


def test_a_mapping_names_columns_with_commas():
    table = pd.DataFrame({"id": ["a"], "0,25": 1.0, "0,75": 3.0, "obs": 5.0})
    levels = {"0,25": 0.25, "0,75": 0.75}
    assert fcscore.evaluate(table, score="wis", quantiles=levels)["wis"].item() == 2.5


def test_numpy_numbers_mean_what_they_print():
    table = fcscore.compare(MODELS, baseline="b", margin=np.float32(0.1), variance="iid")
    assert table["margin"].item() == 0.1
    score = fcscore.logs_ensemble(0.0, [0.0], None, np.array([1.0]))
    assert score == pytest.approx(np.log(2 * np.pi) / 2)


def test_repeated_raises_a_doubt():
    with raises("doubt-refused") as caught:
        fcscore.evaluate(MODELS["a"], repeated=["--obs-col"], doubts="refuse")
    assert [doubt.code for doubt in caught.value.related] == ["repeated-option"]


def test_fit_and_predict_only_check_an_output(tmp_path):
    model = fcscore.fit(SAMPLE, family="norm", output=tmp_path / "fit.csv", over="")
    assert len(fcscore.predict(model, SAMPLE, output=tmp_path / "predicted.csv")) == len(SAMPLE)
    assert not list(tmp_path.iterdir())
    with raises("bad-output"):
        fcscore.fit(SAMPLE, family="norm", output=tmp_path / "fit.unknown")


@pytest.mark.parametrize("function", [fcscore.compare, fcscore.rank, fcscore.check, fcscore.report])
def test_a_blank_score_does_not_pick_the_default(function):
    with raises("invalid-option", match="`score`"):
        function(MODELS, score=[""])  # as the command line passes --score ""


@pytest.mark.parametrize("score", ["", [], False])
def test_no_score_picks_the_default(score):
    assert fcscore.compare(MODELS, score=score, variance="iid")["score"].item() == "crps"


@pytest.mark.parametrize("function", [fcscore.calibrate, fcscore.events, fcscore.murphy])
def test_a_blank_plot_is_refused(function):
    with raises("bad-output"):
        function(MODELS, above=2, plot="")


@pytest.mark.parametrize(("allow", "expected"), [("missing-font", 0), ((), 1)])
def test_allow_reaches_the_warnings_of_a_plot(allow, expected, monkeypatch, recwarn, tmp_path):
    def plot_without_a_font(*arguments):
        warn(warning("No font.", code="missing-font"))

    monkeypatch.setattr("fcscore.reporting.decision_plots.plot_events", plot_without_a_font)
    fcscore.events(MODELS, above=2, plot=tmp_path / "events.png", allow=allow)
    assert [getattr(w.message, "code", "") for w in recwarn].count("missing-font") == expected
