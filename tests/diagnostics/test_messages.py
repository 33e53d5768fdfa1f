"""The package's own diagnostics: coded, documented, and in the terms of each interface."""

import ast
import re
from pathlib import Path

import pytest

import fcscore
from fcscore.cli.commands import COMMANDS
from fcscore.diagnostics.codes import WARNING_CODES
from fcscore.options import config_keys
from fcscore.options.option import DECLARED
from tests.expect import raises

PACKAGE = Path(fcscore.__file__).parent
MANUAL = "".join(
    (PACKAGE.parent / f"docs/{page}.md").read_text() for page in ("diagnostics", "doubts")
)
ERRORS = ("DataError", "UsageError", "SystemFailure")
# Not messages: values in released tables, a key of per-case files, and another program's flag.
FLAGS_IN_DATA = {
    "scores/registry.py", "schema/infer/kinds.py", "schema/checks/stored_scores.py",
    "reporting/fonts.py",
}  # fmt: skip


@pytest.fixture(scope="module")
def nodes():
    """Every node of the package's syntax but its docstrings, with its file."""
    found = []
    for path in sorted(PACKAGE.rglob("*.py")):
        every = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in every if isinstance(node, ast.Expr)}
        name = path.relative_to(PACKAGE).as_posix()
        found += [(name, n) for n in every if not (n in docstrings and isinstance(n, ast.Constant))]
    return found


def calls(nodes, *functions):
    return [
        (file, node, {keyword.arg: keyword.value for keyword in node.keywords})
        for file, node in nodes
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in functions
    ]


def codes_in(nodes, *functions):
    given = (keywords.get("code") for _, _, keywords in calls(nodes, *functions))
    return {code.value for code in given if isinstance(code, ast.Constant)}


@pytest.mark.slow
def test_every_error_has_a_code_that_the_manual_explains(nodes):
    assert not [file for file, _, keywords in calls(nodes, *ERRORS) if "code" not in keywords]
    codes = codes_in(nodes, *ERRORS) | set(WARNING_CODES)
    assert len(codes) > 150
    assert not [code for code in codes if f"`{code}`" not in MANUAL]


@pytest.mark.slow
def test_allow_takes_the_code_of_every_warning_and_no_other(nodes):
    assert codes_in(nodes, "warning", "doubt") <= set(WARNING_CODES)
    assert set(WARNING_CODES) <= {n.value for _, n in nodes if isinstance(n, ast.Constant)}


@pytest.mark.slow
def test_messages_name_only_options_that_exist(nodes):
    named = {name for _, _, keywords in calls(nodes, "remedy") for name in keywords if name}
    first_arguments = (node.args[0] for _, node, _ in calls(nodes, "option"))
    named |= {argument.value for argument in first_arguments if isinstance(argument, ast.Constant)}
    assert len(named) > 60
    assert named - {option.name for option in DECLARED} <= {
        "split",
        "bad_files",
    }  # keys of `run` alone


@pytest.mark.slow
def test_no_text_below_the_command_line_spells_a_flag(nodes):
    spelled = {
        file
        for file, node in nodes
        if isinstance(node, ast.Constant)
        and not file.startswith(("cli/", "options/"))
        and re.search(r"(?<![\w-])--[a-z]{2}", re.sub("`.*?`", "", str(node.value)))
    }
    assert spelled <= FLAGS_IN_DATA


@pytest.mark.parametrize(
    "content",
    [
        "date,x,note\n2024-01-01,1,a",
        "date,m1,m2\n2024-01-01,1,2",
        "date,obs,a1,a2,extra\n2024-01-01,1,2,3,0.5",
        "date,obs,m1,m2\n2024-01-01,1,2,3\n2024-01-01,1,2,4",
    ],
)
def test_commands_advise_only_what_they_have(cli, write, content):
    write("f.csv", content)
    write("c.toml", "output = 'out'\nforecasts = 'f.csv'")
    lines = ["fit f.csv --family norm", "events f.csv --above 1", "calibrate f.csv"]
    for command, *rest in map(str.split, [*lines, "run c.toml --dry-run"]):
        message = cli(command, *rest).err
        flags = {flag for option in COMMANDS[command].options.values() for flag in option.spellings}
        assert message
        assert set(re.findall(r"--[a-z-]+", re.sub("`.*?`", "", message))) <= flags, message


def test_a_run_names_keys_in_its_warnings_page_and_status_and_leaves_file_names_alone(
    cli, write, tmp_path
):
    name = write("run --by lead.csv", "date,obs,a1,a2\n2024-01-01,1,2,3\n2024-01-02,1,2,4")
    ran = cli("run", write("c.toml", f"output = 'out'\nforecasts = '{name}'"))
    written = [(tmp_path / "out" / file).read_text() for file in ("index.html", "status.json")]
    for text in (ran.err, *written):
        assert f"{config_keys()['members']} = " in text and "--members" not in text
        assert "run --by lead.csv" in text


def test_a_mistyped_code_is_refused():
    with raises("invalid-option", match="unused-column"):
        fcscore.evaluate("f.csv", allow="unused-colum")


def test_the_command_line_keeps_to_a_screen(cli, write):
    def rows_of(text):
        return sum(-(-len(line) // 80) or 1 for line in text.splitlines())

    rows = "".join(f"model{i},1,2\n" for i in range(400))
    ran = cli("rank", write("f.csv", "model,obs,crps\n" + rows), "--baseline", "none")
    assert ran.codes == ["unknown-model"] and rows_of(ran.err) < 24
    assert rows_of(cli("crps", "f.csv", "--threads", "x" * 5000).err) < 24
