"""One declaration of each option, from which the command line, Python and TOML files validate.

`shared.py` and `commands.py` hold the declarations, and `values.py` their types. `config.py` reads
TOML files. Nothing here loads NumPy, so `--help` stays quick.
"""

from fcscore.options.commands import PairedTestKeywords
from fcscore.options.keywords import parse_keywords
from fcscore.options.option import (
    Option,
    ParsedOptions,
    config_keys,
    options_in_table,
    options_of,
    parse_options,
)
from fcscore.options.values import PathLike, split_commas

# The options that mean the same in every command that takes them, by name.
OPTIONS = options_of(PairedTestKeywords)

__all__ = [
    "OPTIONS", "Option", "ParsedOptions", "PathLike", "config_keys", "options_in_table",
    "options_of", "parse_keywords", "parse_options", "split_commas",
]  # fmt: skip
