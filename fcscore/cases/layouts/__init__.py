"""The ways in which a table can hold forecasts, one small class each."""
