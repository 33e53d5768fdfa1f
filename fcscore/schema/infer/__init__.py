"""Inferring what the user has not declared, from column names and first rows.

Start at `pipeline.infer_schema`, which calls the other modules in order.
"""
