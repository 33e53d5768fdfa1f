"""Reading and writing files: tables and grids."""
