"""The lower bound's table: the cut model's optimal g, with every cost lowered a little."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from gsqopt.base.arrays import Floats
from gsqopt.engines.startup.routes.bracket import Bracket
from gsqopt.engines.startup.routes.iteration import NOISE, magnitude, optimise
from gsqopt.quantities.quantity import exact

MARGIN = 8 * NOISE  # of the size of a state's terms


def lower_table(bracket: Bracket, unit: Fraction) -> tuple[float, list[list[int]]]:
    """The bound without h(0), and g in whole units, with a row for each n."""
    model = bracket.cut_model
    lowered = replace(model, cost=model.cost - MARGIN * magnitude(model, bracket.cut))
    result = optimise(lowered, bracket.cut.go_to, (), bracket.cut.probability)
    values = in_units(result.values, unit)

    # Rounding may have spoilt a move's inequality, which holds with no slack. Mend it exactly.
    for move in model.phases.moves:
        price = math.floor(exact(move.price) / unit)
        for sources, targets in model.phases.in_layers(move):
            values[sources] = np.minimum(values[sources], values[targets] + price)
    return result.average, values.T.tolist()


def in_units(values: Floats, unit: Fraction) -> Any:
    """As Python's integers, which do not overflow."""
    return np.frompyfunc(round, 1, 1)(values / float(unit))
