"""Commands and stored files of release 85618c5 give what they gave then.

The expected values are that release's own output, from record.py. The data is synthetic.
"""

import json
import math
import re

import pytest

from tests.release.replay import FILES, LISTINGS, RECORDED, lines, play

RELEASED = json.loads(RECORDED.read_text(encoding="utf-8"))
# Commands whose default was wrong: the options that give the old method, and the columns that it
# decides. Every other column is also checked without the options.
CORRECTED = {"rank": (["--variance", "bootstrap"], {"mcs_p_value", "in_mcs"})}


def agree(new, old):
    if new == old or re.fullmatch(r"0[0-9]+", old):  # a label such as 01 keeps its spelling
        return new == old
    try:
        return math.isclose(float(new), float(old), rel_tol=1e-9, abs_tol=1e-12)
    except ValueError:
        return False


@pytest.mark.parametrize("line", lines())
def test_a_command_gives_what_the_release_gave(cli, tmp_path, line):
    replay(cli, tmp_path, line, changed=CORRECTED.get(line.split()[0], ([], set()))[1])


@pytest.mark.parametrize("line", [line for line in lines() if line.split()[0] in CORRECTED])
def test_the_old_method_gives_the_numbers_that_were_corrected(cli, tmp_path, line):
    replay(cli, tmp_path, line, options=CORRECTED[line.split()[0]][0])


def replay(cli, tmp_path, line, options=(), changed=()):
    said = []

    def run(words):
        ran = cli(*words, *options)
        said.append(ran.err)
        return ran.status, ran.out, ran.err

    for got, want, err in zip(play(line, tmp_path, run), RELEASED[line], said, strict=True):
        assert got["status"] == want["status"], err
        if want["quiet"] or want["status"]:
            assert got["quiet"] == want["quiet"], err
        assert got["tables"].keys() >= want["tables"].keys()
        for name, rows in want["tables"].items():
            own = got["tables"][name]
            assert own[:1] == rows[:1], f"the columns of {name}"
            if line.split()[0] in LISTINGS:
                assert set(own) >= set(rows)
                continue
            assert len(own) == len(rows), f"the rows of {name}"
            for new, old in zip(own, rows, strict=True):
                for column, *cells in zip(
                    *(row.split("|") for row in (rows[0], new, old)), strict=True
                ):
                    assert column in changed or agree(*cells), f"{column} in {name}"


def test_the_stored_run_folder_has_its_links_and_its_cache():
    """Without them, the replay of `run` would not meet a folder as the release left it."""
    folder = FILES / "stored" / "run"
    assert (folder / "summary.csv").is_symlink() and (folder / "summary.csv").is_file()
    assert list(folder.glob(".fcscore/cache/*.entry"))
