"""Estimation by minimum score, on arrays."""
