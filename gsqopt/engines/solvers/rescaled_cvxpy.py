"""cvxpy objects that show the model's units, but reach the solver in units that suit it.

A solver's tolerances are absolute, so it takes a cost of 1e-9 for zero. cvxpy copies each part of
a problem on the way to the solver, and here those copies are rescaled.
"""

from functools import partial
from typing import Any

import cvxpy as cp


def rescaled_minimize(cost: Any, unit: float) -> Any:
    """cvxpy accepts no subclass of Minimize, so the one instance gets its own `copy`."""
    objective = cp.Minimize(cost)
    objective.copy = partial(_copy_in_unit, cost, unit)
    return objective


def _copy_in_unit(cost: Any, unit: float, args: Any = None, id_objects: Any = None) -> Any:
    return cp.Minimize((args[0] if args else cost) / unit)


class RescaledInequality(cp.constraints.Inequality):  # type: ignore[misc]
    def __init__(self, left: Any, right: Any, unit: float) -> None:
        super().__init__(left, cp.Constant(right))
        self.unit = unit

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        left, right = args or self.args
        return cp.constraints.Inequality(left / self.unit, right / self.unit, self.id)

    def save_dual_value(self, value: Any) -> None:
        super().save_dual_value(value / self.unit)


class RescaledProblem(cp.Problem):  # type: ignore[misc]
    """Minimises the cost, and turns the solver's duals back into the model's money."""

    def __init__(self, cost: Any, constraints: list[Any], unit: float) -> None:
        super().__init__(rescaled_minimize(cost, unit), constraints)
        self.unit = unit

    def unpack(self, solution: Any) -> None:
        unit = self.unit
        solution.opt_val = solution.opt_val and solution.opt_val * unit
        solution.dual_vars = {key: dual * unit for key, dual in solution.dual_vars.items()}
        super().unpack(solution)
