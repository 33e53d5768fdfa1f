"""Seeded simulation studies of scores and of their estimators."""
