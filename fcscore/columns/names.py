"""How column names are compared, and the names of the keys that fcscore makes itself."""

MODEL = "model"
ROW = "row"  # identifies the cases of a table that has nothing else to do so
OBS = "obs"
THRESHOLD = "threshold"  # which of several
GRID_WEIGHT = "grid_weight"  # the area of a point, which weighs its cases unless --weight is given
CALENDAR_PARTS = ("year", "month", "season", "hour")


def fold_name(name: str) -> str:
    """The form in which column names are compared."""
    return name.strip().casefold()
