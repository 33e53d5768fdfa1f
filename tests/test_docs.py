"""The examples in the manual do what it says."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
OBSERVATIONS, *LAYOUTS = re.findall(
    r"```\n(# .*?)```", (ROOT / "docs/layouts.md").read_text(), re.DOTALL
)


@pytest.mark.parametrize("example", LAYOUTS)
def test_each_layout_is_scored_by_the_command_above_it(cli, write, example):
    write("obs.csv", OBSERVATIONS)
    write("f.csv", example)
    ran = cli(*shlex.split(example.splitlines()[0])[2:])
    assert (ran.value("n"), ran.err) == (1, "")


@pytest.mark.slow
def test_the_walk_through_runs_in_silence_and_shows_what_it_prints(cli, write, tmp_path):
    page = (ROOT / "docs/start.md").read_text()
    runpy.run_path(ROOT / "examples/station_files.py")["write"](tmp_path)
    write("nightly.toml", re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert cli("check", "candidate", "observed.csv").status == 3
    shown = ""
    for command in re.findall(r"^fcscore (.*)", page.replace("\\\n", ""), re.MULTILINE):
        ran = cli(*shlex.split(command), *["--format", "table"] * (not command.startswith("run")))
        assert (ran.status, ran.err) == (0, "")
        shown += ran.out
    for line in re.findall(
        r"^(?:pressure|temperature|The valid|Matched|The observation) .*", page, re.MULTILINE
    ):
        assert " ".join(line.split()) in " ".join(shown.split())
    assert "worse in 1 (temperature)" in (tmp_path / "page/index.html").read_text()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
