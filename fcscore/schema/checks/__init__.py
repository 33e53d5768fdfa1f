"""Checks that a schema reads the tables rightly, whatever their columns are called.

Each finding is a doubt. It names the columns and the reading that was taken, and has a remedy for
each other reading. The data may raise a doubt, but never picks the reading, since that would
flatter the model. `rules.py` runs the checks, and docs/doubts.md groups them into six rules.
"""
