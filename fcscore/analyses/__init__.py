"""Totals in, tables out: what the commands and the nightly job both compute."""
