"""Spreadsheet workbooks: from a file to a sheet's cells, and from those to a table."""
