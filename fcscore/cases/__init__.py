"""Which column means what, the join, and one small class for each layout of forecasts."""
