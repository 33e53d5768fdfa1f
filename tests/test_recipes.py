"""Each recipe in docs/formats.md gives the right numbers, and no warning.

A recipe is a heading with one command. It runs on the synthetic files in the folder of `recipes/`
that is named as the heading's anchor, where `expected.csv` has some columns of the result.
"""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

TESTS = Path(__file__).resolve().parent
_, *SECTIONS = (TESTS.parent / "docs/formats.md").read_text().split("\n## ")
RECIPES = {
    re.sub(r"[^\w -]", "", section.splitlines()[0]).lower().replace(" ", "-"): section
    for section in SECTIONS
}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_gives_the_expected_result(cli, tmp_path, name):
    (command,) = re.findall(r"```sh\nfcscore (.*)\n```", RECIPES[name])
    shutil.copytree(TESTS / "recipes" / name, tmp_path, dirs_exist_ok=True)
    ran = cli(*shlex.split(command))
    assert (ran.status, ran.err) == (0, "")
    expected = pd.read_csv("expected.csv")
    pd.testing.assert_frame_equal(
        ran.frame[expected.columns], expected, check_dtype=False, rtol=1e-9
    )
