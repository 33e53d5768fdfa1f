"""Scripts for the Tab key of bash, zsh and fish. They hold every word, so Tab starts no Python."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from shlex import quote

from fcscore.api.catalogue import option_words
from fcscore.cli.command import Command
from fcscore.cli.terminal import FORMATS
from fcscore.diagnostics import UsageError, listed, quoted

_COMMA_LISTS = ("score", "by")


@dataclass(frozen=True)
class _Completion:
    """Something to complete: an option or, without flags, a command's arguments.

    Attributes:
        flags: The option's spellings.
        help: A short description.
        takes_value: Whether a value follows.
        words: The values to offer, with spaces between them.
        files: Whether to offer files too.
        comma_list: Whether several words may be joined by commas.
    """

    flags: tuple[str, ...]
    help: str
    takes_value: bool
    words: str = ""
    files: bool = False
    comma_list: bool = False


_Titles = dict[str, str]  # by command
_Completions = dict[_Completion, list[str]]  # each with the commands that have it


def completion_script(shell: str, commands: Mapping[str, Command]) -> str:
    """The script that completes these commands in this shell."""
    writers = {"bash": _bash, "zsh": _zsh, "fish": _fish}
    if shell not in writers:
        problem = f"The shell is {quoted(shell)}, but must be {listed(writers, 'or')}."
        raise UsageError(problem, code="invalid-option")
    words = {name: " ".join(values) for name, values in option_words().items()}
    # "shell" and "name" are the arguments of `completion` and `families`.
    words |= {"format": " ".join(FORMATS), "shell": " ".join(writers), "name": words["family"]}
    completions: _Completions = defaultdict(list)
    for name, command in commands.items():
        for item in dict.fromkeys(_completions_of(name, command, words)):
            completions[item].append(name)
    titles = {name: command.help.splitlines()[0] for name, command in commands.items()}
    return "\n".join(writers[shell](titles, completions))


def _completions_of(name: str, command: Command, words: Mapping[str, str]) -> Iterator[_Completion]:
    """A command's arguments and visible options. `words` has the values that registries list."""
    for argument in command.arguments:
        values = words.get(argument.name, "")
        yield _Completion(flags=(), help="", takes_value=True, words=values, files=not values)
    for option in command.options.values():
        if option.name in command.hidden:
            continue
        # A key such as "fit score" has the values for one command, and so comes first.
        values = words.get(f"{name} {option.name}") or " ".join(option.choices)
        first_sentence = re.split(r"(?<=[a-z])[.;] ", option.help)[0].rstrip(".")
        yield _Completion(
            option.spellings,
            first_sentence,
            option.takes_value,
            values or words.get(option.name, ""),
            files=bool(re.search("FILE|PATH|ADDRESS", option.metavar)),
            comma_list=option.name in _COMMA_LISTS,
        )
    yield _Completion(("-h", "--help"), "Show the options", takes_value=False)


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


def _bash(titles: _Titles, completions: _Completions) -> Iterator[str]:
    """The bash script: a `case` for each command's flags, and one for each option's values."""
    indent, flag_cases, value_cases = " " * 12, [], []
    for name in titles:
        offered = [item for item, commands in completions.items() if name in commands]
        flags = " ".join(flag for item in offered for flag in item.flags)
        flag_cases.append(f"{indent}{name}) words={quote(flags)} ;;")
    # The arguments come last, because their pattern matches after any word.
    for item in sorted(completions, key=lambda item: not item.flags):
        if item.takes_value:
            patterns = "|".join(
                f"{name}:{flag}" for name in completions[item] for flag in item.flags or "*"
            )
            settings = f"words={quote(item.words)}"
            if item.files:
                settings += " files=1"
            if item.comma_list:
                settings += " listed=1"
            value_cases.append(f"{indent}{patterns}) {settings} ;;")
    first_words = " ".join([*titles, "--help", "--version"])
    yield _BASH % (quote(first_words), "\n".join(flag_cases), "\n".join(value_cases))


def _zsh(titles: _Titles, completions: _Completions) -> Iterator[str]:
    """The lines of the zsh script, which collects the command's specs for `_arguments`."""
    yield "#compdef fcscore\n_fcscore() {\n    if ((CURRENT == 2)); then\n        local -a names=("
    yield from (f"            {quote(f'{name}:{title}')}" for name, title in titles.items())
    yield "            '--help:Show the commands.' '--version:Show the version.'\n        )"
    yield "        _describe command names\n        return\n    fi"
    yield "    shift words\n    ((CURRENT--))\n    local -a specs"
    for item, names in completions.items():
        text = re.sub(r"[\[\]:\\]", r"\\\g<0>", item.help)
        value = f":value:{_zsh_action(item)}" if item.takes_value else ""
        specs = []
        for flag in item.flags:
            equals = "=" if item.takes_value and flag.startswith("--") else ""
            specs.append(f"*{flag}{equals}[{text}]{value}")
        added = " ".join(map(quote, specs or [f"*{value}"]))
        yield f"    [[ $words[1] == ({'|'.join(names)}) ]] && specs+=({added})"
    yield "    _arguments -S : $specs\n}"
    yield 'if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _fcscore "$@"'
    yield "else compdef _fcscore fcscore; fi"


def _zsh_action(item: _Completion) -> str:
    """The zsh code that offers an item's values, also after NAME=."""
    add_words = f"compadd - {item.words}"
    if item.files:
        return f"{{compset -P 1 '[^/]#='; {add_words}; _files}}"
    if item.comma_list:
        return f"_sequence {add_words}"
    return f"{{compset -P '*='; {add_words}}}" if item.words else " "


def _fish(titles: _Titles, completions: _Completions) -> Iterator[str]:
    """The lines of the fish script: a `complete` for each command, and one for each option."""
    yield "function __fcscore_in\n    set -l words (commandline -opc)"
    yield '    contains -- "$words[2]" $argv\nend\ncomplete -c fcscore -e'
    first = "complete -c fcscore -n 'test (count (commandline -opc)) = 1' -f"
    yield from (f"{first} -a {name} -d {_fish_quote(title)}" for name, title in titles.items())
    yield f"{first} -s h -l help\n{first} -l version"
    for item, names in completions.items():
        parts = [f"complete -c fcscore -n '__fcscore_in {' '.join(names)}'"]
        parts += [f"-l {f[2:]}" if f.startswith("--") else f"-s {f[1:]}" for f in item.flags]
        if item.flags and item.takes_value:
            parts.append("-r")  # requires a value
        if not item.files:
            parts.append("-f")  # offers no files
        if item.words:
            listing = f'(__fish_complete_list , "string split \\" \\" \\"{item.words}\\"")'
            parts.append(f"-a {_fish_quote(listing if item.comma_list else item.words)}")
        if item.help:
            parts.append(f"-d {_fish_quote(item.help)}")
        yield " ".join(parts)


def _fish_quote(text: str) -> str:
    return "'" + re.sub(r"['\\]", r"\\\g<0>", text) + "'"
