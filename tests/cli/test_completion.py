import re
import shutil
import subprocess

import pytest

from fcscore.api.catalogue import option_words
from fcscore.options.option import DECLARED

# What is typed, and all that it can become.
TYPED = {
    "comp": ["compare", "completion"],
    "crps --fam": ["--family"],
    "crps --family cno": ["cnorm"],
    "score --score crps,twcr": ["crps,twcrps"],
    "compare --score crps --fail-if n": ["not-better"],
    "events --table r": ["roc"],
    "calibrate --table r": ["reliability"],
    "families gtcn": ["gtcnorm"],
    "crps --layout hub": ["hub.toml", "hubverse"],
    "crps --threads h": [],
    "run --fam": [],
}
ASKING = {
    "bash": """source ./script; for line; do
        COMP_WORDS=($line); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _fcscore fcscore "${COMP_WORDS[COMP_CWORD]}"; echo "${COMPREPLY[@]}"; done""",
    "fish": "source ./script; for line in $argv; echo (complete -C $line | cut -f1); end",
}


@pytest.fixture
def shell(cli, tmp_path):
    def run(name, *arguments):
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
        (tmp_path / "script").write_text(cli("completion", name).out)
        (tmp_path / "hub.toml").touch()
        own = {"HOME": tmp_path, "PATH": "/usr/bin:/bin"}
        ran = subprocess.run([shutil.which(name), *arguments], env=own, capture_output=True)
        assert (ran.returncode, ran.stderr) == (0, b"")
        return ran.stdout.decode()

    return run


@pytest.mark.parametrize("name", ASKING)
def test_a_shell_completes_commands_options_and_values(shell, name):
    start = ["--no-config", "-c", ASKING[name]] if name == "fish" else ["-c", ASKING[name], "-"]
    lines = shell(name, *start, *(f"fcscore {line}" for line in TYPED)).splitlines()
    assert dict(zip(TYPED, (sorted(line.split()) for line in lines), strict=True)) == TYPED


def test_zsh_is_given_the_options_of_the_command_in_hand(shell):
    stubs = "compdef() { : }; _arguments() { print -l -- $@ }; source ./script"
    specs = shell("zsh", "-fc", f"{stubs}; words=(fcscore events -); CURRENT=3; _fcscore")
    assert re.search(r"^\*--table=.* summary roc value", specs, re.MULTILINE)
    assert "--fail-if" not in specs and "_files" in specs


def test_an_unknown_shell_is_refused(cli):
    ran = cli("completion", "csh")
    assert (ran.status, ran.out) == (2, "") and ran.codes == ["invalid-option"]


def test_no_word_needs_quoting():
    lists = [*option_words().values(), *(option.choices for option in DECLARED)]
    assert all(re.fullmatch(r"[\w-]+", word) for words in lists for word in words)
