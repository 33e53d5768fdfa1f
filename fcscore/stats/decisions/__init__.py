"""What forecasts are worth to those who act on them: formulas on arrays."""
