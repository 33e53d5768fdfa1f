"""Reference forecasts built from the observations: climatology, seasonal and persistence.

None of them sees the observation that it is scored on.
"""

from fcscore.baselines.base import Baseline
from fcscore.baselines.climatology import CLIMATOLOGY, Climatology
from fcscore.baselines.persistence import PERSISTENCE, Persistence
from fcscore.baselines.seasonal import SEASONAL, Seasonal, SeasonalWindows, unused_window_doubts

BASELINE_NAMES = (CLIMATOLOGY, PERSISTENCE, SEASONAL)

__all__ = [
    "BASELINE_NAMES", "CLIMATOLOGY", "PERSISTENCE", "SEASONAL", "Baseline", "Climatology",
    "Persistence", "Seasonal", "SeasonalWindows", "unused_window_doubts",
]  # fmt: skip
