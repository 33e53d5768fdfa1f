"""The scorecard that `run` and `report` both compute."""
