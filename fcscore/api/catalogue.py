"""The tables of families, scores and formats, made from their registries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from fcscore.api.outputs import to_frame
from fcscore.schema.formats import formats
from fcscore.scores.families import FAMILIES, get_family
from fcscore.scores.options import option
from fcscore.scores.registry import SCORES

if TYPE_CHECKING:
    import pandas as pd


def list_families(name: str | None = None) -> pd.DataFrame:
    """The parametric families or, given a name, one family's parameters."""
    return to_frame(family_table(name))


def list_scores() -> pd.DataFrame:
    """The scores, with the forecasts and the options that each takes."""
    return to_frame(score_table())


def list_formats() -> pd.DataFrame:
    """The named formats, with the columns by which each is recognised."""
    return to_frame(format_table())


def format_table() -> pa.Table:
    rows = [
        {"format": own.name, "title": own.title, "known_by": own.known_by}
        for own in formats().values()
    ]
    return pa.Table.from_pylist(rows)


def family_table(name: str | None = None) -> pa.Table:
    if name is None:
        rows = [
            {
                "family": f.name,
                "title": f.title,
                "parameters": f.signature(),
                "aliases": ", ".join(f.aliases),
            }
            for f in FAMILIES.values()
        ]
        return pa.Table.from_pylist(rows)
    family = get_family(name)
    about = {
        "title": family.title,
        "scores": ", ".join(score.name for score in SCORES.values() if "parametric" in score.kinds),
        "limits": "; ".join(rule.need for rule in family.rules),
        "source": family.source,
    }
    parameters = [
        {
            "family": family.name,
            "parameter": p.name,
            "domain": p.domain + (f", instead of {p.instead_of}" if p.instead_of else ""),
            "default": p.default,
            "aliases": ", ".join(p.aliases),
            **about,
        }
        for p in family.parameters
    ]
    table = pa.Table.from_pylist(parameters)
    return table.set_column(3, "default", table["default"].cast(pa.float64()))


def score_table() -> pa.Table:
    rows = [
        {
            "score": score.name,
            "title": score.title,
            "forecasts": ", ".join(score.kinds),
            "options": ", ".join(
                option(name).lstrip("-")
                for name in (*score.settings, *["circular"] * bool(score.circular))
            ),
        }
        for score in SCORES.values()
    ]
    return pa.Table.from_pylist(rows)
