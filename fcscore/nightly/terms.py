"""Messages name options of the command line. For `fcscore run` they name the config's keys."""

import json
import re
from dataclasses import fields

from fcscore.advice import FLAG, without
from fcscore.io.tables.base import ReadOptions
from fcscore.schema.input_options import INTERNAL, InputOptions, flag
from fcscore.scores.options import option
from fcscore.scores.settings import ScoreSettings
from fcscore.stats.inference.options import InferenceOptions

_ONLY_OF_COMMANDS = ("--cases", "--ci", "--plot", "--format", "--output", "--table")
_SCORE = "scores.NAME"

_Key = tuple[str, str]  # its name from the top of the file, and its type


def _keys() -> dict[str, list[_Key]]:
    """The keys that stand for each option, the most likely first."""
    keys: dict[str, list[_Key]] = {}

    def add(table: str, named: dict[str, str]) -> None:
        for name, kind in named.items():
            keys.setdefault(name, []).append((f"{table}.{name[2:].replace('-', '_')}", kind))

    reading = (f for f in (*fields(InputOptions), *fields(ReadOptions)) if f.name not in INTERNAL)
    add("input", {flag(f.name): str(f.type) for f in reading})
    add("test", {flag(f.name): str(f.type) for f in fields(InferenceOptions)} | {"--adjust": "str"})
    add(
        _SCORE, {option(f.name): str(f.type) for f in fields(ScoreSettings) if f.name != "circular"}
    )
    add("calibration", dict.fromkeys(("--bins", "--coverage", "--above", "--below"), "float"))
    add("gates", {"--fail-if": "str", "--margin": "str"})
    return keys | {
        "--by": [("groups", "str")],
        "--obs": [("observations", "str")],
        "--score": [("scores", "str")],
        "--baseline": [("baseline", "str")],
        "--window-days": [("window_days", "int")],
    }


KEYS = _keys()

# The words that go on with a sentence after an option. Any other is the option's value.
_PROSE = (
    "and|applies|apply|are|as|at|averages|both|cannot|chooses|counts|defines?|does|draws|for|from|"
    "gives|has|if|in|is|judges|keeps|learns|matches|may|must|names|needs|nor|of|on|or|rise|says?|"
    "takes|the|to|too|which|with|would"
)
_VALUE = rf"""(?:=| (?!--|\(|(?:{_PROSE})\b(?![\w=-])))((?:'[^'\n]*'|\S)+?)"""
_AFTER_VALUE = r"(?=(?:(?<!\.)\.|[,;:)]\.?)?(?:\s|$))"
_ADVICE = re.compile(
    rf"(?P<verb>\b(?:[Pp]ass|Unknown) )?(?P<flag>{FLAG.pattern})(?:{_VALUE}{_AFTER_VALUE})?"
    r"(?P<more> (?=--))?"
)


def in_config_terms(text: str, table: str = "") -> str:
    """The message with a key for each option, and without the advice that no key can follow.

    `table` is the one that was being read, for the options that several tables have.
    """
    if not table and "central interval" in text:
        table = _SCORE

    def worded(found: re.Match[str]) -> str:
        if found["flag"] not in KEYS:
            return found[0]
        key, kind = _key(found["flag"], table)
        if key == "groups" and "averaged" in text:  # groups would leave the verdicts pooled
            key = "split"
        if found["verb"] == "Unknown ":
            return found[0].replace(found["flag"], key, 1)
        verb = {"pass ": "set ", "Pass ": "Set "}.get(found["verb"], "")
        value = found[3]
        if "bool" in kind:
            key += " = true" * bool(verb) + f" {value}" * bool(value)
        elif value:
            key += f" = {_as_toml(value, kind)}"
        elif "." not in key:
            key = f"`{key}`"
        return verb + key + " and " * bool(found["more"])

    return _ADVICE.sub(worded, without(text, _ONLY_OF_COMMANDS.__contains__))


def _key(name: str, table: str) -> _Key:
    for key, kind in KEYS[name]:
        if table and key.split(".")[0] == table.split(".")[0]:
            return f"{table}.{key.split('.')[-1]}", kind
    return KEYS[name][0]


def _as_toml(value: str, kind: str) -> str:
    value = re.sub(r"'([^']*)'", r"\1", value)  # the shell's quotes
    if re.search("int|float", kind) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?|[A-Z]", value):
        return value
    return json.dumps(value, ensure_ascii=False)
