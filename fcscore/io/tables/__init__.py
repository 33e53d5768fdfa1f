"""Bytes to Arrow batches and back: encodings, separators, dates, atomic writes."""
