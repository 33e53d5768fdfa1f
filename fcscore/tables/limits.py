"""What the readers refuse, well above real use, so that a wrong file fails at once."""

MAX_LINE_BYTES = 16 * 2**20
MAX_COLUMNS = 100_000
MAX_LINES_ABOVE_HEADER = 100  # not counting blank lines and comments
MAX_JSON_BYTES = 256 * 2**20  # JSON is the one format that is held in memory whole
