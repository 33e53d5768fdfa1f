"""The parametric families. Importing them loads no SciPy: the formulas load on first use."""

from fcscore.scores.families.family import Family
from fcscore.scores.families.parameters import Parameter
from fcscore.scores.families.registry import FAMILIES, get_family

__all__ = ["FAMILIES", "Family", "Parameter", "get_family"]
