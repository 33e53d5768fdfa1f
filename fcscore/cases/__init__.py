"""Making cases from decoded rows: the plan, the join with the observations, and duplicates.

The schema says what each column means. Nothing here looks at a column's name to find that out.
"""
