"""Forecasts from rows, with one small function for each layout."""
