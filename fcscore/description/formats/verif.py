"""Verif's text files: each kind of forecast in columns of its own."""

import re

from fcscore.description.formats.base import Format, Share
from fcscore.description.layout import Layout
from fcscore.description.levels import quantile_layout
from fcscore.rows.columns import Columns


class Verif(Format):
    name = "verif"
    title = "Verif"
    known_by = "date or unixtime, leadtime or offset, obs and fcst"

    def recognises(self, columns: Columns) -> bool:
        timed = columns.among(("date", "unixtime")) and columns.among(("leadtime", "offset"))
        long = columns.among(("member", "number", "realization", "sample", "sample_id", "draw"))
        return bool(timed) and "fcst" in columns and "obs" in columns and not long

    def shares(self, columns: Columns) -> list[Share]:
        def numbered(letter: str) -> dict[str, float]:
            pattern = rf"{letter}-?[0-9]*\.?[0-9]+"
            own = {name: float(name[1:]) for name in columns if re.fullmatch(pattern, name)}
            return dict(sorted(own.items(), key=lambda item: item[1]))

        kinds = {"fcst": Layout("point", ("fcst",))}
        if members := numbered("e"):
            kinds["e"] = Layout("ensemble", tuple(members))
        if quantiles := numbered("q"):
            kinds["q"] = quantile_layout(columns, list(quantiles))
        if thresholds := numbered("p"):
            kinds["p"] = Layout("cdf", tuple(thresholds), at=tuple(thresholds.values()))
        return [Share({"ignore": tuple(columns.among(["pit"]))}, kinds=kinds)]


FORMAT = Verif()
