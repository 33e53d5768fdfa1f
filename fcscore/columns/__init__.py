"""Decoding batches into keys and numbers. Nothing here knows what a column means."""
