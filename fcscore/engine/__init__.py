"""Runs the scores over all cases: planning, scheduling, partitioning, spilling and aggregation.

`run.execute` is the entry. It plans a run, and `passes.ScoringPass` hands `tasks` to the `workers`.
Each task scores blocks of cases (`scoring`) and reduces them for the collectors (`totals`,
`case_table`, `case_store`). `case_diagnostics` counts the cases that could not be scored.
"""
