"""One diagnostic in the terms of each interface."""

import shlex
import tomllib

import numpy as np
import pytest

from fcscore.diagnostics import COLUMN, Location, merge_by_problem, option, remedy, warning
from fcscore.diagnostics.render import PYTHON, CommandRenderer, ConfigRenderer, Flag

FLAGS = {
    "prob_col": Flag(["--prob-col"]),
    "shift": Flag(["--shift"]),
    "time": Flag(["--time"], repeatable=True),
    "by": Flag(["--by"], repeatable=True),
    "output": Flag(["-o", "--output"]),
    "strict": Flag(["--strict"], takes_value=False),
}
CONFIG = ConfigRenderer({"prob_col": "input.prob_col", "by": "groups", "strict": "input.strict"})


def offered(command, **options):
    """The words of the command that a remedy gives."""
    message = CommandRenderer(shlex.split(command), FLAGS).render(
        warning("Odd.", remedy(**options), code="odd")
    )
    return shlex.split(message.split("\n  try: fcscore ")[1])


def test_each_interface_spells_the_same_remedy_in_its_own_terms():
    found = warning(option("by") + " is odd.", remedy(prob_col="p 1"), code="odd", at="f.csv")
    command = CommandRenderer(["brier", "f.csv"], FLAGS)
    assert [renderer.render(found) for renderer in (command, PYTHON, CONFIG)] == [
        "f.csv: --by is odd. [odd]\n  try: fcscore brier f.csv --prob-col 'p 1'",
        'f.csv: `by` is odd. [odd]\n  try: prob_col="p 1"',
        'f.csv: `groups` is odd. [odd]\n  try: input.prob_col = "p 1"',
    ]


def test_a_name_that_looks_like_an_option_stays_as_it_is():
    found = warning("The column --strict is odd.", code="odd", at="run --by lead.csv")
    assert CONFIG.render(found) == "run --by lead.csv: The column --strict is odd. [odd]"


@pytest.mark.parametrize(
    ("command", "options", "want"),
    [
        ("brier f --prob-col a", {"prob_col": "b"}, "brier f --prob-col b"),
        ("brier --prob-col=a f", {"prob_col": "b"}, "brier f --prob-col b"),
        ("brier f --by a", {"by": "b"}, "brier f --by a --by b"),
        ("brier f --by a --by c", {"by": ["b", "d"]}, "brier f --by b --by d"),
        ("brier f --strict --by a", {"strict": None}, "brier f --by a"),
        ("brier f -ox.csv", {"output": None, "strict": True}, "brier f --strict"),
        ("brier f -o --by", {"by": None}, "brier f -o --by"),
        ("brier f", {"shift": "-1h"}, "brier f --shift=-1h"),
        ("brier f", {"prob_col": ["a", "b"]}, "brier f --prob-col a,b"),
        ("brier -- --by", {"by": None, "strict": True}, "brier --strict -- --by"),
    ],
)
def test_a_remedy_is_applied_to_the_whole_command(command, options, want):
    assert offered(command, **options) == shlex.split(want)


def test_any_column_name_survives_the_shell_and_toml():
    rng = np.random.default_rng(0)
    for _ in range(200):
        name = "".join(rng.choice(list("a é語'\"\\$`*;#=()"), rng.integers(1, 8)))
        assert offered("brier f", prob_col=name) == ["brier", "f", "--prob-col", name]
        assert tomllib.loads(CONFIG.spell("by", (name, 2.5, True))) == {"groups": [name, 2.5, True]}


def test_advice_that_the_reader_cannot_follow_is_left_out():
    remedies = remedy(cases="c.csv"), remedy("Or see " + option("ci")), remedy("Mend the file")
    assert CONFIG.render(warning("Odd.", *remedies, code="odd")) == "Odd. [odd]\n  Mend the file."


def test_only_three_whole_commands_are_offered_and_a_placeholder_is_none():
    remedies = remedy("Name it", time=COLUMN), *(remedy(by=name) for name in "abcde")
    lines = CommandRenderer(["crps"], FLAGS).render(warning("Odd.", *remedies, code="odd"))
    assert lines.split("\n")[1:] == [
        "  Name it: --time COL",
        *(f"  try: fcscore crps --by {name}" for name in "abc"),
    ]


def test_a_command_too_long_to_repeat_gets_only_the_change():
    command = CommandRenderer(["crps", *(f"{day}.csv" for day in range(900))], FLAGS)
    assert command.render(warning("Odd.", remedy(strict=True), code="odd")).endswith(": --strict")


def test_one_problem_in_many_files_is_said_once():
    found = [warning("Odd.", code="odd", at=Location(f"{n}.csv", line=2)) for n in range(40)]
    (merged,) = merge_by_problem(found)
    assert len(merged.locations) == 40
    assert PYTHON.render(merged) == "0.csv, line 2 and 39 more: Odd. [odd]"


@pytest.mark.parametrize(
    "middle",
    ["x" * 2**20, "a, " * 2**18, "a file is empty\n" * 3000, "\x1b" * 1000, "語" * 1500],
    ids=len,
)
def test_a_long_message_fits_a_screen_and_keeps_its_ends_and_its_remedy(middle):
    found = warning(f"It has {middle} too.", remedy(by="a"), code="odd", at=Location("f", line=3))
    text = PYTHON.render(found, related=[found] * 3)
    assert text.startswith("f, line 3: It has ") and ' too. [odd]\n  try: by="a"' in text
    shown = "warning: " + text.replace("\x1b", r"\x1b").replace("語", "xx")
    assert sum(-(-len(line) // 80) or 1 for line in shown.splitlines()) < 24


def test_prose_with_an_option_cannot_be_flattened_by_an_f_string():
    with pytest.raises(TypeError):
        f"{option('by')} is odd"
