"""Gridded data as tables: arrays in, batches of keys and members out.

A *field* is the values of one variable at all points, for one time, level and member. The data
goes through these forms:

1. `FieldStack` (stacks.py): one variable of one file. A *record* is a position along its
   dimensions of time and level.
2. `FieldSeries` (series.py): that variable across its files. A *slot* is one combination of issue
   time, lead, valid time and level, with all its members. Slot -1 stands for one that is absent.
3. `Collocation` (collocation.py): the points at which a forecast and its observations are compared.
4. `GridTable` (table.py): a row for each slot and point. forecasts.py builds those of a forecast,
   and observations.py those of observations alone.

Values stay in the files until a piece of a table is read (reading.py).
"""
