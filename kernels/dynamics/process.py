"""A process: an action, a scheme and a cooling, chosen by a recipe and composed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gaugecool.kernels.dynamics import eigenvalues, su2
from gaugecool.kernels.dynamics.cooling import GradientIteration, NoCooling
from gaugecool.kernels.dynamics.cooling_flow import GradientFlow
from gaugecool.kernels.dynamics.couplings import Couplings
from gaugecool.kernels.dynamics.link_euler import LinkEuler, OptimallyCooledEuler
from gaugecool.kernels.dynamics.link_splitting import LinkSplitting
from gaugecool.kernels.dynamics.parts import Action, Cooling, Scheme, Setting, View
from gaugecool.kernels.dynamics.recipe import Floats, Inputs, Recipe
from gaugecool.kernels.simd.control import Int
from gaugecool.kernels.simd.memory import Rows

# Scratch space, in units of the state.
SCRATCH = 5
# The rows of `parameters`. The action's own follow.
DT, ALPHA, REAL_ACTION, ACTION = range(4)

EIGENVALUE_SCHEMES: dict[str, type[Scheme]] = {
    "euler": eigenvalues.Euler,
    "splitting": eigenvalues.Splitting,
}
SU2_SCHEMES: dict[str, type[Scheme]] = {"euler": su2.Su2Euler, "splitting": su2.Su2Splitting}
LINK_SCHEMES: dict[str, tuple[type[Scheme], type[Cooling]]] = {
    "euler": (LinkEuler, GradientIteration),
    "splitting": (LinkSplitting, GradientFlow),
}


@dataclass(frozen=True)
class Parts:
    """The classes that a recipe stands for, and what Python needs to know of them together."""

    recipe: Recipe
    action: type[Action]
    scheme: type[Scheme]
    cooling: type[Cooling] = NoCooling

    @staticmethod
    def of(recipe: Recipe) -> "Parts":
        action = Couplings
        if recipe.cooling in ("none", "gradient"):
            scheme, cooling = LINK_SCHEMES[recipe.scheme]
            return Parts(recipe, action, scheme, NoCooling if recipe.cooling == "none" else cooling)
        if recipe.cooling == "optimal" and recipe.scheme == "euler":
            return Parts(recipe, action, OptimallyCooledEuler)
        # Optimal cooling tends to the eigenvalue process, whose splitting is its second order.
        exact = recipe.n == 2 and recipe.action is None
        return Parts(recipe, action, (SU2_SCHEMES if exact else EIGENVALUE_SCHEMES)[recipe.scheme])

    @property
    def name(self) -> str:
        """It enters the hash of the noise."""
        cooling = "" if self.scheme.diagonal else self.cooling.name
        return f"{self.scheme.name} {cooling}".strip()

    def nanoseconds(self, links: Any, iterations: Any, cooling_step: Any) -> Any:
        """One step of one chain, roughly. `cooling_step` is α dt."""
        cooling = self.cooling.nanoseconds(self.recipe.n, iterations, cooling_step)
        return self.scheme.nanoseconds(self.recipe.n, links) + cooling * links

    def parameters(self, inputs: Inputs) -> Floats:
        """As (chain, row)."""
        real = self.action.is_real(self.recipe, inputs.values)
        own = self.action.pack(self.recipe, inputs.values)
        return np.column_stack([inputs.dt, inputs.alpha, real, own])

    def start(self, links: int) -> Floats:
        """The rows of a new chain's state."""
        return self.scheme.start(self.recipe.n, links).ravel().view(float)

    @property
    def normals(self) -> int:
        return self.scheme.normals(self.recipe.n)


class Memory(NamedTuple):
    """Of one vector of chains."""

    parameters: Rows
    state: Rows
    noise: Rows
    alarms: Rows
    scratch: Rows


class Process:
    """The code of one vector of chains, which have taken `steps_taken` steps."""

    def __init__(
        self, parts: Parts, memory: Memory, links: Int, iterations: Int, steps_taken: Int
    ) -> None:
        rows = memory.parameters
        self.n, self.diagonal = parts.recipe.n, parts.scheme.diagonal
        self.action = parts.action(parts.recipe, rows + ACTION)
        self.setting = Setting(
            n=self.n,
            links=links,
            iterations=iterations,
            steps_taken=steps_taken,
            action=self.action,
            dt=rows[DT],
            alpha=rows[ALPHA],
            real_action=rows[REAL_ACTION] > 0,
            state=memory.state,
            scratch=memory.scratch,
            noise=memory.noise,
            alarms=memory.alarms,
        )
        self._scheme, self._cooling = parts.scheme(self.setting), parts.cooling(self.setting)

    def step(self) -> None:
        self._scheme.step()
        self._cooling.apply()

    def repair(self) -> None:
        self._scheme.repair()

    def view(self) -> View:
        """A step must have come before it, in the same call of the kernel."""
        return self._cooling.corrected(self._scheme.view())
