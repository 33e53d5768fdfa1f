import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from fcscore.cli.app import build_app
from fcscore.cli.commands import COMMANDS
from fcscore.cli.short_forms import SHORT_FORMS
from fcscore.options import OPTIONS
from fcscore.options.option import SINGULARS
from fcscore.scores.registry import SCORES


def flag_of(setting):
    return OPTIONS[SINGULARS.get(setting, setting)].spellings[0]


ALL_SETTINGS = {flag_of(name) for score in SCORES.values() for name in score.settings}


@pytest.fixture(scope="module")
def help_texts():
    return {}


@pytest.fixture
def help_of(cli, monkeypatch, help_texts):
    """A command's help as plain text. Laying it out is slow, so the tests share it."""
    monkeypatch.setenv("COLUMNS", "300")
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 300)

    def text(*words):
        if words not in help_texts:
            help_texts[words] = re.sub(r"\x1b\[[0-9;]*m", "", cli(*words, "--help").out)
        return help_texts[words]

    return text


def listed(text):
    return set(re.findall(r"^[│|] (--[a-z-]+)", text, re.MULTILINE))


@pytest.mark.parametrize("name", SHORT_FORMS)
def test_a_short_form_shows_what_its_score_reads(help_of, name):
    shown, score = listed(help_of(name)), SCORES[name]
    of_bounds = ["--coverage"] * ("quantiles" in score.kinds)
    assert shown & ALL_SETTINGS == {*map(flag_of, score.settings), *of_bounds}
    for flag, kind in {
        "--family": "parametric",
        "--param": "parametric",
        "--quantiles": "quantiles",
        "--categories": "categories",
        "--bin-cols": "histogram",
        "--over": "multivariate",
    }.items():
        assert (flag in shown) == (kind in score.kinds), flag


@pytest.mark.parametrize("name", ["score", "compare", "rank", "check"])
def test_a_command_for_any_score_shows_every_setting(monkeypatch, name):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    # Built afresh, since what one command hides must not be hidden for the next.
    text = CliRunner().invoke(build_app(["crps", name]), [name, "--help"]).stdout
    assert listed(re.sub(r"\x1b\[[0-9;]*m", "", text)) >= ALL_SETTINGS


def test_an_option_that_is_not_shown_is_still_accepted(cli, write):
    ran = cli("crps", write("f.csv", "id,forecast,obs\na,1,3"), "--beta", "1.5")
    assert ran.value("crps") == 2 and ran.codes == ["unused-option"] and "--beta" in ran.err


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=str)
def test_a_flag_shows_no_type(help_of, words):
    text = help_of(*words)
    assert "--help" in text and not re.search("<bool|BOOL", text)


@pytest.mark.slow
def test_each_command_has_an_example_that_runs(cli, help_of, samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path / "sample_data")
    shutil.copytree(samples.parent / "configs", tmp_path / "configs")
    for name in COMMANDS:
        (example,) = re.findall(r"Example: fcscore (.*)", help_of(name))
        assert example.split()[0] == name
        if name != "simulate":  # takes seconds, and has tests of its own
            monkeypatch.chdir(tmp_path if "configs/" in example else tmp_path / "sample_data")
            ran = cli(*shlex.split(example))
            assert ran.status == 0, (example, ran.err)
