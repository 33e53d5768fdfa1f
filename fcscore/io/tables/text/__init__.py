"""Delimited text, such as CSV: finding its dialect and header, and decoding its rows."""
