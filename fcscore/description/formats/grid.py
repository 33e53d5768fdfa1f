"""NetCDF, Zarr and GRIB. Their reader has named the axes, and says what it found."""

from fcscore.description.formats.base import Format, Share
from fcscore.description.layout import Layout
from fcscore.rows.columns import Columns


class Grid(Format):
    name = "grid"
    title = "NetCDF, Zarr or GRIB"
    known_by = "the file's first bytes, or a Zarr folder"
    lacking_observations = "In a grid's own file they are a variable called obs."

    def recognises(self, columns: Columns) -> bool:
        return hasattr(columns.table, "settled")

    def shares(self, columns: Columns) -> list[Share]:
        kinds = getattr(columns.table, "kinds", {})
        layouts = {name: Layout(kind, own, at=at) for name, (kind, own, at) in kinds.items()}
        return [Share(kinds=layouts)]


FORMAT = Grid()
