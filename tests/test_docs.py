"""The examples in the manual do what it says."""

import re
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
