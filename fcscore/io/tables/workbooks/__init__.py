"""Spreadsheet workbooks: choosing a sheet, finding the table in it, and reading its cells."""
