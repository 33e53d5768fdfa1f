"""Small files of one form, read as one table, which spares the work of opening each."""

from fcscore.io.tables.bundles.grouping import bundling, open_bundled, small_file_batches
from fcscore.io.tables.bundles.table import BundledTable, BundleLocator, table_paths

__all__ = [
    "BundleLocator",
    "BundledTable",
    "bundling",
    "open_bundled",
    "small_file_batches",
    "table_paths",
]
