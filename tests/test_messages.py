"""No message is longer than a screen, or names an option that its command lacks."""

import ast
import re
import warnings
from pathlib import Path

import pytest
import typer

import fcscore
from fcscore.advice import FLAG, without
from fcscore.cli.app import build_app
from fcscore.cli.options import FLAGS
from fcscore.diagnostics import DataError, UsageError, warn
from fcscore.nightly.config import load_config
from fcscore.nightly.terms import KEYS, in_config_terms

PACKAGE = Path(fcscore.__file__).parent
# The modules that speak for one command alone, and so may name its own options.
PRIVATE = {
    "analyses/neighbourhoods": "events",
    "api/calibrate": "calibrate",
    "api/evaluate": "score",
    "api/events": "events",
    "api/fit": "fit",
    "calibration/": "calibrate",
    "display/study_plot": "simulate",
    "simulation/": "simulate",
    "api/run": "run",
    "nightly/": "run",
}


@pytest.fixture(scope="module")
def options():
    commands = typer.main.get_command(build_app()).commands
    return {name: {flag for p in own.params for flag in p.opts} for name, own in commands.items()}


@pytest.fixture(scope="module")
def texts():
    """Each string below the command line that names an option, with its module."""
    found = []
    for path in sorted(PACKAGE.rglob("*.py")):
        module, source = path.relative_to(PACKAGE).as_posix(), path.read_text(encoding="utf-8")
        if module.startswith(("cli/", "nightly/terms", "advice")) or "--" not in source:
            continue
        inner = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Expr):
                inner.add(node.value)  # a docstring
            elif isinstance(node, ast.JoinedStr):
                inner.update(node.values)
                parts = (own.value if isinstance(own, ast.Constant) else "X" for own in node.values)
                found.append((module, "".join(parts)))
            elif isinstance(node, ast.Constant) and node not in inner:
                found.append((module, str(node.value)))
    return [(module, text) for module, text in found if FLAG.search(text)]


def rows_of(text):
    return sum(-(-len(line) // 80) or 1 for line in text.splitlines())


def test_no_text_can_name_an_option_that_its_command_lacks(options, texts):
    assert len(texts) > 300
    for module, text in texts:
        owner = next((own for start, own in PRIVATE.items() if module.startswith(start)), None)
        for command in [owner] if owner else options:
            shown = in_config_terms(text) if command == "run" else text
            shown = without(shown, (FLAGS - options[command]).__contains__)
            assert set(FLAG.findall(shown)) <= options[command], (command, module, text)


def test_each_key_that_a_message_may_name_is_one_of_the_config(options, tmp_path):
    assert FLAGS - set(KEYS) - options["run"] == {
        "--cases",
        "--ci",
        "--format",
        "--output",
        "--plot",
    }
    for key in ["split", *(key for own in KEYS.values() for key, _ in own)]:
        path = tmp_path / "c.toml"
        path.write_text(f"output = 'o'\nforecasts = 'f'\n{key.replace('NAME', 'crps')} = [[[]]]")
        try:
            load_config(path)
        except UsageError as error:  # about the value
            assert "unknown key" not in str(error) and "belongs" not in str(error)


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("Pass --skip-invalid to drop them.", "Set input.skip_invalid = true to drop them."),
        ("If so, pass --variance iid.", 'If so, set test.variance = "iid".'),
        ("Pass --resamples 999 or more.", "Set test.resamples = 999 or more."),
        ("Pass --shift=-1h, or --id 'a b'.", 'Set input.shift = "-1h", or input.id = "a b".'),
        ("Pass --lead h --lead-unit 6h.", 'Set input.lead = "h" and input.lead_unit = "6h".'),
        ("--estimator is wrong. Use --by.", "scores.NAME.estimator is wrong. Use `groups`."),
        ("It is averaged. Use --by var.", 'It is averaged. Use split = "var".'),
        ("Bad. Write it again (with --cases).", "Bad. Write it again."),
        ("x is '--key'; see `fcscore check --save F`. Raise --memory.", None),
    ],
)
def test_options_become_keys(text, want):
    assert in_config_terms(text) == (want or text)


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("Odd. Name it in --id, --key or --lead.", "Odd. Name it in --id or --lead."),
        ("Odd. Confirm with --key row, or name an --id.", "Odd. Name an --id."),
        ("Odd. If so, pass --key a; if not, --id a.", "Odd. If not, --id a."),
        ("Odd. If so, pass --key, or name an --id. Retry.", "Odd. Retry."),
        ("It was made with --key a. Retry.", "It was made with key a. Retry."),
    ],
)
def test_advice_that_cannot_be_followed_is_taken_out(text, want):
    assert without(text, "--key".__eq__) == want


@pytest.mark.parametrize(
    "content",
    [
        "date,x,note\n2024-01-01,1,a",
        "date,m1,m2\n2024-01-01,1,2",
        "date,obs,a1,a2,extra\n2024-01-01,1,2,3,0.5",
        "date,obs,m1,m2\n2024-01-01,1,2,3\n2024-01-01,1,2,4",
    ],
)
def test_commands_advise_only_what_they_have(cli, write, options, content):
    write("f.csv", content)
    write("c.toml", "output = 'out'\nforecasts = 'f.csv'")
    lines = ["fit f.csv --family norm", "events f.csv --above 1", "calibrate f.csv", "run c.toml"]
    for command, *rest in map(str.split, lines):
        said = cli(command, *rest, *["--dry-run"] * (command == "run")).err
        assert said
        assert set(re.findall(r"--[a-z-]+", re.sub("`.*?`", "", said))) <= options[command], said


def test_a_run_says_the_same_keys_in_its_warnings_page_and_status(cli, write, tmp_path):
    write("f.csv", "date,obs,a1,a2\n2024-01-01,1,2,3\n2024-01-02,1,2,4")
    ran = cli("run", write("c.toml", "output = 'out'\nforecasts = 'f.csv'"))
    written = [(tmp_path / "out" / name).read_text() for name in ("index.html", "status.json")]
    for text in (ran.err, *written):
        assert "input.members = " in text and "--members" not in text


@pytest.mark.parametrize(
    "middle",
    [
        ", ".join(f"model {i}" for i in range(3000)),
        "x" * 2**20,
        "a b " * 2**18,
        "a, " * 2**18,
        "\n".join(f"  file{i}.csv is empty" for i in range(3000)),
        "\x1b" * 1000,
        "語" * 1500,
    ],
    ids=len,
)
def test_a_long_message_keeps_its_start_and_its_remedy(middle):
    message = f"f.csv, line 3: {middle}. Pass --id COL."
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn(message)
    for text in (str(DataError(message)), str(caught[0].message)):
        assert text.startswith("f.csv, line 3: ") and text.endswith(". Pass --id COL.")
        assert rows_of("warning: " + text.replace("\x1b", r"\x1b").replace("語", "xx")) < 24


def test_the_command_line_keeps_to_a_screen(cli, write):
    rows = "".join(f"model{i},1,2\n" for i in range(400))
    said = cli("rank", write("f.csv", "model,obs,crps\n" + rows), "--baseline", "none").err
    assert "model99." in said and " more]" in said and rows_of(said) < 24
    assert rows_of(cli("crps", "f.csv", "--threads", "x" * 5000).err) < 24


def test_many_warnings_that_are_alike_leave_room_for_another(cli, monkeypatch):
    def noisy():
        for i in range(3000):
            warn(f"f{i}.csv has no forecast.")
        warn("This one is different.")
        raise DataError("Nothing is left.")

    monkeypatch.setattr("fcscore.api.catalogue.formats", noisy)
    lines = cli("formats").err.splitlines()
    assert len(lines) == 8 and "different" in lines[5] and "2,995 more" in lines[6]
    assert len(cli("formats", "-v").err.splitlines()) > 3000
