"""The command `completion`. Its scripts hold every word, so the Tab key starts no Python."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from shlex import quote
from typing import Annotated, Any

import typer

from fcscore.cli.command import Command, command
from fcscore.cli.terminal import FORMATS, Console
from fcscore.diagnostics import UsageError

Shell = Annotated[
    str, typer.Argument(metavar="bash|zsh|fish", help="The shell.", show_default=False)
]
_LISTS = ("score", "by")  # whose words may be joined by commas


@dataclass(frozen=True)
class _Slot:
    """An option or, without flags, a command's arguments."""

    flags: tuple[str, ...]
    help: str
    valued: bool
    words: str = ""  # with spaces between them
    files: bool = False
    listed: bool = False


_Commands = dict[tuple[str, str], list[_Slot]]  # by name and title


def completing(program: Callable[[], typer.Typer]) -> Command:
    @command(doubts=False)
    def completion(console: Console, shell: Shell) -> None:
        """Print a script that lets the shell complete commands, options and their values.

        Example: fcscore completion bash

        Save it again after an upgrade, as the file that the shell looks for:

        bash: ~/.local/share/bash-completion/completions/fcscore

        zsh: _fcscore, in a folder of $fpath

        fish: ~/.config/fish/completions/fcscore.fish
        """
        scripts = {"bash": _bash, "zsh": _zsh, "fish": _fish}
        if shell not in scripts:
            raise UsageError(f"The shell is '{shell}', but must be one of {', '.join(scripts)}.")
        print("\n".join(scripts[shell](_commands(program()))))

    return completion


def _commands(whole: typer.Typer) -> _Commands:
    from fcscore.api.choices import choices

    known = choices() | {"format": FORMATS}
    program: Any = typer.main.get_command(whole)
    return {
        (name, own.help.splitlines()[0]): list(dict.fromkeys(_slots(name, own.params, known)))
        for name, own in program.commands.items()
    }


def _slots(name: str, parameters: list[Any], known: Mapping[str, Iterable[str]]) -> Iterator[_Slot]:
    for own in (own for own in parameters if not own.hidden):
        metavar = own.metavar or ""
        spelled = metavar.split("|") if re.fullmatch(r"[a-z0-9-]+(\|[a-z0-9-]+)+", metavar) else ()
        words = " ".join(known.get(f"{name} {own.name}") or spelled or known.get(own.name, ()))
        if own.param_type_name == "argument":
            yield _Slot((), "", True, words, files=not words)
        else:
            files = bool(re.search("FILE|PATH|ADDRESS", metavar))
            text = re.split(r"(?<=[a-z])[.;] ", own.help or "")[0].rstrip(".")
            yield _Slot(tuple(own.opts), text, not own.is_flag, words, files, own.name in _LISTS)
    yield _Slot(("-h", "--help"), "Show the options", False)


def _users(commands: _Commands) -> dict[_Slot, list[str]]:
    users = defaultdict(list)
    for (name, _), slots in commands.items():
        for slot in slots:
            users[slot].append(name)
    return users


_BASH = r"""_fcscore() {
    local word=$2 at=$COMP_CWORD words= files= listed= head= option
    # The shell breaks words at =, in --family=norm as in --family model=norm.
    [[ ${COMP_WORDS[at]} == = ]] && at=$((at + 1))
    while ((at > 2)) && [[ ${COMP_WORDS[at-1]} == = ]]; do
        [[ ${COMP_WORDS[at-2]} == --* ]] && at=$((at - 1)) || at=$((at - 2))
    done
    option=${COMP_WORDS[at-1]}
    if ((COMP_CWORD == 1)); then
        words=%s
    elif [[ $word == -* ]]; then
        case ${COMP_WORDS[1]} in
%s
        esac
    else
        case ${COMP_WORDS[1]}:$option in
%s
        esac
    fi
    [[ $listed && $word == *,* ]] && head=${word%%,*},
    COMPREPLY=($(compgen -P "$head" -W "$words" -- "${word#"$head"}"))
    if [[ ! $files ]]; then
        compopt +o default 2>/dev/null
    elif ((${#COMPREPLY[@]})); then
        compopt -o filenames 2>/dev/null
        while IFS= read -r option; do COMPREPLY+=("$option"); done < <(compgen -f -- "$word")
    fi
    return 0
}
complete -o default -F _fcscore fcscore"""


def _bash(commands: _Commands) -> Iterator[str]:
    indent, flags, values = " " * 12, [], []
    for (name, _), slots in commands.items():
        own = " ".join(flag for slot in slots for flag in slot.flags)
        flags.append(f"{indent}{name}) words={quote(own)} ;;")
    for slot, names in sorted(_users(commands).items(), key=lambda entry: not entry[0].flags):
        if slot.valued:
            cases = "|".join(f"{name}:{flag}" for name in names for flag in slot.flags or "*")
            marks = " files=1" * slot.files + " listed=1" * slot.listed
            values.append(f"{indent}{cases}) words={quote(slot.words)}{marks} ;;")
    first = " ".join([*(name for name, _ in commands), "--help", "--version"])
    yield _BASH % (quote(first), "\n".join(flags), "\n".join(values))


def _zsh(commands: _Commands) -> Iterator[str]:
    def action(slot: _Slot) -> str:
        words = f"compadd - {slot.words}"
        if slot.files:  # after NAME=, too
            return f"{{compset -P 1 '[^/]#='; {words}; _files}}"
        if slot.listed:
            return f"_sequence {words}"
        return f"{{compset -P '*='; {words}}}" if slot.words else " "

    yield "#compdef fcscore\n_fcscore() {\n    if ((CURRENT == 2)); then\n        local -a names=("
    yield from (f"            {quote(f'{name}:{title}')}" for name, title in commands)
    yield "            '--help:Show the commands.' '--version:Show the version.'\n        )"
    yield "        _describe command names\n        return\n    fi"
    yield "    shift words\n    ((CURRENT--))\n    local -a specs"
    for slot, names in _users(commands).items():
        text = re.sub(r"[\[\]:\\]", r"\\\g<0>", slot.help)
        value = f":value:{action(slot)}" * slot.valued
        specs = [f"*{f}{'=' * (slot.valued and len(f) > 2)}[{text}]{value}" for f in slot.flags]
        added = " ".join(map(quote, specs or [f"*{value}"]))
        yield f"    [[ $words[1] == ({'|'.join(names)}) ]] && specs+=({added})"
    yield "    _arguments -S : $specs\n}"
    yield 'if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _fcscore "$@"'
    yield "else compdef _fcscore fcscore; fi"


def _fish(commands: _Commands) -> Iterator[str]:
    def quoted(text: str) -> str:
        return "'" + re.sub(r"['\\]", r"\\\g<0>", text) + "'"

    yield "function __fcscore_in\n    set -l words (commandline -opc)"
    yield '    contains -- "$words[2]" $argv\nend\ncomplete -c fcscore -e'
    first = "complete -c fcscore -n 'test (count (commandline -opc)) = 1' -f"
    yield from (f"{first} -a {name} -d {quoted(title)}" for name, title in commands)
    yield f"{first} -s h -l help\n{first} -l version"
    for slot, names in _users(commands).items():
        parts = [f"complete -c fcscore -n '__fcscore_in {' '.join(names)}'"]
        parts += [f"-{'l' if len(flag) > 2 else 's'} {flag.lstrip('-')}" for flag in slot.flags]
        parts += ["-r"] * (slot.valued and bool(slot.flags)) + ["-f"] * (not slot.files)
        if slot.words:
            listing = f'(__fish_complete_list , "string split \\" \\" \\"{slot.words}\\"")'
            parts.append(f"-a {quoted(listing if slot.listed else slot.words)}")
        yield " ".join([*parts, *[f"-d {quoted(slot.help)}"] * bool(slot.help)])
