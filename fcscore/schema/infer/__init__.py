"""Filling in what the user left unsaid, from names and the first rows."""
