"""Reference forecasts built from the observations: climatology, seasonal and persistence."""
