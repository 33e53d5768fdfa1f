"""Taking out of a message the advice that its reader cannot follow.

The readers and the audit serve every command, and offer each option that could help. Advice is
written so that it comes apart: in sentences, in clauses between semicolons, in alternatives after
", or", in brackets, and in lists of bare options.
"""

import re
from collections.abc import Callable

# Not one in a user's quoted text, nor in `fcscore fit --save`, which says whose it is.
FLAG = re.compile(r"(?<![^\s(])--[a-z]+(?:-[a-z]+)*(?![\w-])(?![^`\n]{0,300}`(?!\w))")

_LIST = re.compile(rf"{FLAG.pattern}(?:, {FLAG.pattern})*,? (or|and) {FLAG.pattern}")
_BRACKETS = re.compile(r" \([^()]*\)")
_SENTENCE_END = re.compile(r"((?<=[.?]) (?![a-z])|\n)")
_IMPERATIVE = re.compile(
    r"(?:add|choose|confirm|give|keep|leave|match|name|pass|rename|score|take|try|use|write) "
)

Lacks = Callable[[str], bool]


def without(text: str, lacks: Lacks) -> str:
    """The text with no option that the reader `lacks`. The statement of the problem stays."""

    def names_one(part: str) -> bool:
        return any(map(lacks, FLAG.findall(part)))

    if not names_one(text):
        return text
    text = _LIST.sub(lambda found: _listed(found, lacks), text)
    text = _BRACKETS.sub(lambda found: "" if names_one(found[0]) else found[0], text)
    parts = ["", *_SENTENCE_END.split(text)]
    kept = []
    for gap, sentence in zip(parts[::2], parts[1::2], strict=True):
        if names_one(sentence):
            sentence = _sentence(sentence, names_one, opens=not gap)
            gap *= bool(sentence)
        kept += [gap, sentence]
    return FLAG.sub(lambda flag: flag[0][2:] if lacks(flag[0]) else flag[0], "".join(kept))


def _listed(found: re.Match[str], lacks: Lacks) -> str:
    flags = FLAG.findall(found[0])
    kept = [flag for flag in flags if not lacks(flag)]
    if len(kept) in (0, len(flags)):
        return found[0]
    return f" {found[1]} ".join(filter(None, (", ".join(kept[:-1]), kept[-1])))


def _sentence(sentence: str, names_one: Lacks, opens: bool) -> str:
    stop = "." * (sentence.endswith(".") and not sentence.endswith(",..."))
    clauses = []
    for place, clause in enumerate(sentence.removesuffix(stop).split("; ")):
        first, *others = clause.split(", or ")
        others = [other for other in others if not names_one(other)]
        if not names_one(first) or (opens and not place):
            clauses.append(", or ".join([first, *others]))
        elif others and _IMPERATIVE.match(others[0]) and not first.lower().startswith("if "):
            clauses.append(", or ".join(others))
    joined = "; ".join(clauses).removeprefix("otherwise ")
    capital = joined if opens else joined[:1].upper() + joined[1:]
    return capital and capital + "." * sentence.endswith(".") * (not capital.endswith(",..."))
