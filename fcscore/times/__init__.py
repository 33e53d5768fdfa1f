"""Times: parsing, durations, calendars and zones."""
