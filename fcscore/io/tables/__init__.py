"""Reading tables from files and data frames as Arrow batches, and writing tables of results."""
