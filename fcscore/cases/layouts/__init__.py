"""Building forecasts from rows, with one function for each layout. `build.py` lists them.

A wide layout has one row for each case. A long one has a row for each member, level or category.
"""
