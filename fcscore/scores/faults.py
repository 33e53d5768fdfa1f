"""How the scores report the cases that they cannot take, or can only take with a warning."""

from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.diagnostics import Diagnostic, Remedy

Cautions = dict[Diagnostic, Mask]  # warnings about cases that can be scored, each with its cases


@dataclass(frozen=True)
class Fault:
    """Cases that cannot be scored, worded as "{name} is {value}, but {need}".

    Without `values` it reads as `need` alone, which is then a whole clause.
    """

    cases: Mask  # shape (n,), or 0-d when constants alone are at fault
    need: str  # "cnorm needs scale >= 0"
    name: str = ""  # the parameter as it was given, such as "scale" or "s2"
    values: Array | None = None  # broadcastable to `cases`
    remedies: tuple[Remedy, ...] = ()

    def describe(self, case: int, name: str | None = None) -> str:
        """Word the fault for one case, calling the parameter `name` if that is given."""
        if self.values is None:
            return self.need
        value = self.values[case] if np.ndim(self.values) else self.values
        return f"{name or self.name} is {float(value):.15g}, but {self.need}"
