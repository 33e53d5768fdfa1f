"""The unattended job: its config, cache, gates and output folder."""
