"""Statistics on totals: tests and intervals for a mean, multiple testing, and rankings."""
