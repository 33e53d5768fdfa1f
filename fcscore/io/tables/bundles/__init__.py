"""Bundles: small files of one form that are read as one table, which spares opening each."""

from fcscore.io.tables.bundles.table import BundledTable, BundleLocator

__all__ = ["BundleLocator", "BundledTable"]
