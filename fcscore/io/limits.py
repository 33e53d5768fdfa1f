"""The largest inputs that the readers take. They lie well above real use, to stop a wrong file."""

MAX_LINE_BYTES = 16 * 2**20
MAX_COLUMNS = 100_000
MAX_LINES_ABOVE_HEADER = 100  # not counting blank lines and comments
MAX_JSON_BYTES = 256 * 2**20  # JSON and workbooks are held in memory whole
MAX_JSON_NESTING = 900  # Python parses little more
MAX_JSON_ROW_BYTES = 64 * 2**20
MAX_JSON_ROW_VALUES = 5_000_000
MAX_JSON_CELLS = 100_000_000  # rows times the keys that any row has
MAX_WORKBOOK_BYTES = 512 * 2**20  # unpacked
MAX_SHEET_CELLS = 20_000_000  # from A1 to the last row and column that hold something
