"""How the command line shows diagnostics: their codes, `try:` lines and `--allow`."""

import shlex

import pytest

from fcscore.cli.commands import COMMANDS
from fcscore.diagnostics import DataError, warn, warning

GAPPY = "id,forecast,obs\na,1,3\nb,1,"


def test_a_try_line_is_the_whole_command_with_the_remedy_applied(cli, write):
    name = write("my --by file.csv", "id,a,b,obs\nx,1,2,3")
    ran = cli("rank", name, "--score", "ae", "--score=se", "--forecast-col", "a,b", "-q")
    assert (ran.status, ran.codes) == (2, ["invalid-option"])
    start = "fcscore rank 'my --by file.csv' --forecast-col a,b -q"
    assert ran.tries == [f"{start} --score ae", f"{start} --score se"]
    assert cli(*shlex.split(ran.tries[0])[1:]).status == 0


def test_allow_silences_one_code_and_leaves_the_others(cli, write):
    words = ["crps", write("f.csv", GAPPY), "--beta", "1.5"]
    assert cli(*words).codes == ["unused-option", "missing-observation"]
    assert cli(*words, "--allow", "missing-observation").codes == ["unused-option"]
    both = cli(*words, "--allow", "unused-option", "--allow", "missing-observation")
    assert (both.value("crps"), both.err) == (2, "")


def test_an_allowed_doubt_is_not_refused(cli, write):
    words = ["crps", write("f.csv", GAPPY), "--beta", "1.5", "--doubts", "refuse"]
    assert cli(*words).codes == ["doubt-refused", "unused-option"]
    assert cli(*words, "--allow", "unused-option").status == 0


def test_allow_does_not_silence_an_error(cli, write):
    ran = cli("crps", write("f.csv", GAPPY), "--strict", "--allow", "missing-observation")
    assert ran.status == 3 and ran.err.startswith("error: ")


def test_every_command_that_can_warn_takes_allow():
    assert [name for name, c in COMMANDS.items() if "allow" not in c.options] == ["completion"]


def test_many_warnings_of_one_code_leave_room_for_another(cli, monkeypatch):
    def noisy():
        for i in range(300):
            warn(warning("it has no forecast.", code="empty-model", at=f"f{i}.csv"))
        warn(warning("This one is different.", code="no-bound"))
        raise DataError("Nothing is left.", code="no-cases")

    monkeypatch.setattr("fcscore.api.catalogue.formats", noisy)
    ran = cli("formats")
    assert ran.codes == [*["empty-model"] * 5, "no-bound", "no-cases"] and "295 more" in ran.err
    assert cli("formats", "-v").codes.count("empty-model") == 300


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (MemoryError(), "out-of-memory"),
        (OSError(5, "I/O"), "system-error"),
        (KeyError(), "internal-error"),
    ],
)
def test_an_unexpected_exception_has_a_code_and_status_4(cli, monkeypatch, error, code):
    def failing():
        raise error

    monkeypatch.setattr("fcscore.api.catalogue.formats", failing)
    ran = cli("formats")
    assert (ran.status, ran.codes) == (4, [code])
