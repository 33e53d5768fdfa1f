"""Errors, warnings and doubts as data, and their wording for each interface.

Code that finds a fault builds a `Diagnostic`: a code, a problem, its locations and its remedies.
Only a `Renderer` turns one into a message, and nothing reads a message back.
"""

from fcscore.diagnostics.diagnostic import (
    COLUMN,
    FILE,
    NAME,
    NUMBER,
    Diagnostic,
    Location,
    Placeholder,
    Remedy,
    Text,
    doubt,
    merge_by_problem,
    option,
    remedy,
    warning,
)
from fcscore.diagnostics.errors import (
    DataError,
    FcscoreError,
    FcscoreWarning,
    FileErrors,
    SystemFailure,
    UsageError,
    WarningPolicy,
    warn,
)
from fcscore.diagnostics.wording import counted, listed, printable, quoted, suggestion

__all__ = [
    "COLUMN", "FILE", "NAME", "NUMBER", "DataError", "Diagnostic", "FcscoreError", "FcscoreWarning",
    "FileErrors", "Location", "Placeholder", "Remedy", "SystemFailure", "Text", "UsageError",
    "WarningPolicy", "counted", "doubt", "listed", "merge_by_problem", "option", "printable",
    "quoted", "remedy", "suggestion", "warn", "warning",
]  # fmt: skip
