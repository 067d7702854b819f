"""The units in which a program goes to a solver that gsqopt does not run itself."""

import math

from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.model.limits import Limit

# Within these sizes, a solver at its default tolerances copes with the model's own units.
_COSTS = 1e-4, 1e6
_LIMIT_WEIGHTS = 1e-4, 1e4


def objective_unit(size: float) -> float:
    """What to divide an objective of this size by."""
    return _power_of_ten(size, *_COSTS)


def cost_unit(model: FiniteModel) -> float:
    """What to divide the LP's objective by."""
    size = model.cost_step + model.fleet.least_ratio * model.queue.arrival_rate
    # A holding cost that the solver cannot see is harmless only beside much larger costs.
    least = _COSTS[0] if model.cost_step >= _COSTS[0] else 1.0
    return _power_of_ten(size, least, _COSTS[1])


def limit_unit(model: FiniteModel, limit: Limit) -> float:
    """What to divide a limit's row by."""
    return _power_of_ten(model.queue.weights(limit).size, *_LIMIT_WEIGHTS)


def _power_of_ten(size: float, least: float, most: float) -> float:
    """1 if the size needs no change, or else the power that brings it to between 10 and 100."""
    if not size or least <= size <= most:
        return 1.0
    return float(f"1e{math.floor(math.log10(size)) - 1}")
