"""What a process is made of, as plain values. A recipe is compiled; the inputs are not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gaugecool.kernels.dynamics.expressions import Node

Floats = NDArray[np.float64]
# The parameters of an action, by name, with one value for each chain.
Values = Mapping[str, NDArray[np.complex128]]


@dataclass(frozen=True)
class Recipe:
    n: int
    scheme: Literal["euler", "splitting"]
    cooling: Literal["none", "gradient", "optimal"] | None  # None for the eigenvalue model
    action: Node | None = None  # None for the built-in one

    @property
    def title(self) -> str:
        model = f"links, cooling: {self.cooling}" if self.cooling else "eigenvalues"
        return f"SU({self.n}) {model}, {self.scheme}"


@dataclass(frozen=True)
class Inputs:
    """What may differ between the chains of one vector."""

    values: Values
    dt: Floats
    alpha: Floats
