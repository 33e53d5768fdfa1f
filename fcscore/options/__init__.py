"""The options: one declaration of each, and the reading of config files."""
