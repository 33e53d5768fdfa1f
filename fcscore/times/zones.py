"""Between UTC and the clocks of a time zone."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import UsageError
from fcscore.scores.arrays import Array


def check_zone(zone: str) -> None:
    try:
        from_wall_clock(np.zeros(1, "datetime64[us]"), zone)
    except pa.ArrowException:
        raise UsageError(
            f"--timezone is '{zone}', but must be a name such as Europe/Berlin or UTC, or an "
            "offset such as +01:00."
        ) from None


def from_wall_clock(times: Array, zone: str | None) -> Array:
    """Local times in UTC. One that the clocks skip or show twice is NaT, and so meets nothing."""
    if zone is None:
        return times
    early, late = (
        _numpy(pc.assume_timezone(pa.array(times), zone, ambiguous=side, nonexistent=side))
        for side in ("earliest", "latest")
    )
    return np.where(early == late, early, np.datetime64("NaT", "us"))


def to_wall_clock(times: Array, zone: str | None) -> Array:
    return times if zone is None else _numpy(pc.local_timestamp(in_zone(times, zone)))


def in_zone(times: Array, zone: str | None) -> pa.Array:
    """Times in UTC as labels that show the zone."""
    return pa.array(times).cast(pa.timestamp("us", zone))


def _numpy(times: pa.Array) -> Array:
    return times.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
