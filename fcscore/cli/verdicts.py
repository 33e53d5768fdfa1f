"""A comparison in words: who is better, by how much and how surely."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

Row = dict[str, Any]
_MOST_SENTENCES = 6


def of_comparison(table: pa.Table, by: Sequence[str], alpha: float) -> Iterator[str]:
    rows = table.to_pylist()
    if len(rows) <= _MOST_SENTENCES:
        yield from (_of_row(row, by, alpha) for row in rows)
        return
    wins = Counter(row["better"] for row in rows if row["better"] is not None)
    listed = ", ".join(f"{model} in {count}" for model, count in wins.most_common(_MOST_SENTENCES))
    scores = " and ".join(dict.fromkeys(row["score"] for row in rows))
    more = ", ..." if len(wins) > _MOST_SENTENCES else ""
    yield (
        f"{wins.total()} of {len(rows)} comparisons of {scores} show a difference at the "
        f"{alpha * 100:g}% level" + (f". The better model is {listed}{more}." if wins else ".")
    )


def of_gate(gate: str, failures: Sequence[Row], by: Sequence[str], rows: int) -> str:
    row = failures[0]
    is_what = "worse than" if gate == "worse" else "not shown to be better than"
    evidence = row["method"] if row["p_adjusted"] is None else _p(row)
    others = f" {len(failures)} of {rows} rows fail." if rows > 1 else ""
    verdict = f"{row['model_a']} is {is_what} {row['model_b']} in {row['score']} ({evidence})."
    return _group(row, by) + verdict + others


def _of_row(row: Row, by: Sequence[str], alpha: float) -> str:
    a, b, start = row["model_a"], row["model_b"], _group(row, by)
    if row["p_value"] is None:
        return f"{start}{a} and {b} could not be tested: {row['method'].removeprefix('none: ')}."
    if row["diff"] == 0:
        return f"{start}{a} and {b} have the same mean {row['score']}."
    (ahead, low), (behind, high) = sorted(
        [(a, row["mean_a"]), (b, row["mean_b"])], key=lambda own: own[1]
    )
    gap = f"{abs(row['diff']):.3g}"
    if row["skill"] is not None:
        gap = f"{100 * abs(row['diff']) / high:.3g}% ({low:.4g} against {high:.4g})"
    sureness = f"{_p(row)}, {row['method']}"
    if row["ci_low"] is not None:
        ends = (row["ci_low"], row["ci_high"]) if ahead == b else (-row["ci_high"], -row["ci_low"])
        sureness += f"; {100 - 100 * alpha:g}% interval of the gain {ends[0]:.3g} to {ends[1]:.3g}"
    if row["better"] is not None:
        how_much = f"its mean {row['score']} is lower by {gap}"
        return f"{start}{ahead} is better than {behind}: {how_much}; {sureness}."
    return (
        f"{start}No clear difference between {a} and {b}: the mean {row['score']} of {ahead} is "
        f"lower by {gap}, which could be chance; {sureness}."
    )


def _p(row: Row) -> str:
    p, name = row["p_adjusted"], "p" if row["p_adjusted"] == row["p_value"] else "adjusted p"
    return f"{name} < 0.001" if p < 0.001 else f"{name} = {p:.3f}"


def _group(row: Row, by: Sequence[str]) -> str:
    return f"{', '.join(f'{name} {row[name]}' for name in by)}: " if by else ""
