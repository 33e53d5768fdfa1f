"""The scorecard: the summaries, comparisons and calibration behind `fcscore run` and `report`.

`pipeline.build_scorecard` takes a `ScorecardSpec` and returns a `Scorecard`, in four steps:

1. `scoring.py` scores each forecast file by itself, and stores its cases as segments.
2. `design.py` chooses the models, the baseline and the totals that are needed.
3. `totals.py` pairs the models and sums their scores, one period at a time.
4. `tables.py` makes the result tables from those totals.

Steps 1 and 3 work in small units so that a `ScoreCache` can supply most of them. A run without a
cache works in the same units, and so gives the same bytes.
"""
