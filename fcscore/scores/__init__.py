"""Mathematics on NumPy arrays: the families, the scores and a registry of each."""
