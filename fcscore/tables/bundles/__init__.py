"""Small files of one form, read as one table, which spares the work of opening each."""

from fcscore.tables.bundles.gathering import bundled, bundling, crumbs
from fcscore.tables.bundles.table import Bundle, Files, paths_of

__all__ = ["Bundle", "Files", "bundled", "bundling", "crumbs", "paths_of"]
