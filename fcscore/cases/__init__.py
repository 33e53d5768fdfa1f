"""Batches and a description in, cases out. Nothing here knows what a column's name means."""
