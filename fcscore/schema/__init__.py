"""The schema: what each column of the tables means, as declared or inferred, and its checks."""
