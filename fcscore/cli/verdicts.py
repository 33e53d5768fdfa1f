"""A comparison in words: who is better, by how much and how surely."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

    from fcscore.analyses.gates import ComparisonGate
    from fcscore.analyses.power import PowerAnalysis

Row = dict[str, Any]
_MOST_SENTENCES = 6


def of_comparison(
    table: pa.Table, by: Sequence[str], outlook: PowerAnalysis, gate: ComparisonGate | None
) -> Iterator[str]:
    rows, alpha = table.to_pylist(), outlook.procedure.alpha
    if len(rows) <= _MOST_SENTENCES:
        yield from (
            f"{_of_row(row, by, alpha)} {outlook.describe_row(row)}".rstrip() for row in rows
        )
    else:
        yield f"{_of_many(rows, alpha)} {outlook.describe_rows(rows)}".rstrip()
    if gate and gate.margin and not gate.failures(table):
        models = list(dict.fromkeys(row["model_a"] for row in rows))
        who = models[0] if len(models) == 1 else "every model"
        yield f"The gate passes: {who} is {gate.finding(rows[0]['model_b'], passed=True)}."


def _of_many(rows: Sequence[Row], alpha: float) -> str:
    wins = Counter(row["better"] for row in rows if row["better"] is not None)
    listed = ", ".join(f"{model} in {count}" for model, count in wins.most_common(_MOST_SENTENCES))
    scores = " and ".join(dict.fromkeys(row["score"] for row in rows))
    more = ", ..." if len(wins) > _MOST_SENTENCES else ""
    return (
        f"{wins.total()} of {len(rows)} comparisons of {scores} show a difference at the "
        f"{alpha * 100:g}% level" + (f". The better model is {listed}{more}." if wins else ".")
    )


def of_gate(
    gate: ComparisonGate,
    failures: Sequence[Row],
    by: Sequence[str],
    rows: int,
    outlook: PowerAnalysis,
) -> str:
    row = failures[0]
    evidence = row["method"] if row[gate.p_column] is None else _p(row)
    if gate.margin and row["p_margin"] is not None:
        evidence = f"difference {row['diff']:.3g}, margin {row['margin']:.3g}, "
        evidence += _p_text("p", row["p_margin"])
    finding = gate.finding(row["model_b"], passed=False)
    sentences = [f"{_group(row, by)}{row['model_a']} is {finding} in {row['score']} ({evidence})."]
    if gate.name == "not-better":
        sentences.append(outlook.describe_margin(row) if gate.margin else outlook.describe_row(row))
    if rows > 1:
        sentences.append(f"{len(failures)} of {rows} rows fail.")
    return " ".join(filter(None, sentences))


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
    return _p_text("p" if row["p_adjusted"] == row["p_value"] else "adjusted p", row["p_adjusted"])


def _p_text(name: str, p: float) -> str:
    return f"{name} < 0.001" if p < 0.001 else f"{name} = {p:.3f}"


def _group(row: Row, by: Sequence[str]) -> str:
    return f"{', '.join(f'{name} {row[name]}' for name in by)}: " if by else ""
