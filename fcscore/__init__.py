"""Proper scores and significance tests for probabilistic forecasts."""

__version__ = "0.1.0"
