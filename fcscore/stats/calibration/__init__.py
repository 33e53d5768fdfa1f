"""Calibration: per-case terms, totals of them that merge, and the statistics they give."""
