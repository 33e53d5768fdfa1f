"""Bundles: small files of one form that are read as one table, which spares opening each."""

from fcscore.io.tables.bundles.table import BundledTable, BundleLocator, table_paths

__all__ = ["BundleLocator", "BundledTable", "table_paths"]


def __getattr__(name: str):  # type: ignore  # TEMPORARY
    if name not in ("bundling", "open_bundled", "small_file_batches"):
        raise AttributeError(name)
    from importlib import import_module

    return getattr(import_module("fcscore.io.temporary"), name)
