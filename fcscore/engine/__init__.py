"""Batches through the scores, into totals that merge."""
