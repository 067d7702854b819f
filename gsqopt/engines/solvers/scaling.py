"""Powers of ten that bring a program's numbers to where a solver can see them."""

import math

COMFORTABLE_COSTS = 1e-4, 1e6  # for a solver at its default tolerances
_COMFORTABLE_WEIGHTS = 1e-4, 1e4


def objective_unit(size: float) -> float:
    """What to divide an objective of this size by."""
    return power_of_ten(size, *COMFORTABLE_COSTS)


def row_unit(size: float) -> float:
    """What to divide a limit's row by, if its weights are of this size."""
    return power_of_ten(size, *_COMFORTABLE_WEIGHTS)


def power_of_ten(size: float, least: float, most: float) -> float:
    """1 if the size needs no change, or else the power that brings it to between 10 and 100."""
    if not size or least <= size <= most:
        return 1.0
    return float(f"1e{math.floor(math.log10(size)) - 1}")
