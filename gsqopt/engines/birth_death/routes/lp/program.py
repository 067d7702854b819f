"""The occupation-measure LP on states 0..N, in the user's units:

    minimise            Σ_n h(n) p(n) + Σ_n Σ_k c_k y(n, k) + T p(N)
    cut, n = 1..N       Σ_k (μ_k/λ) y(n, k) − p(n−1) = 0
    total_probability   Σ_n p(n) + o p(N) = 1

together with the constraints of its form (see forms.py) and the model's limits. With the tail
closed, o = r/(1 − r) and T are the probability and the cost past N per unit of p(N). With the
tail dropped both are zero, and arrivals at N are lost for free.

The shadow price of total_probability is η, and that of cut n is λ G(n). For an equation,
cvxpy's `dual_value` is minus the shadow price.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.lp.forms import FORMS, Measure
from gsqopt.model.limits import Limit


@dataclass(frozen=True, eq=False)
class Program:
    """The LP's parts, as cvxpy expressions."""

    model: FiniteModel
    measure: Measure
    cost: Any  # without the model's base cost
    mass: Any
    net_flow: Any  # the left sides of the cuts

    def limited_value(self, limit: Limit) -> Any:
        model, weights = self.model, self.model.queue.weights(limit)
        p, y = self.measure.occupation, self.measure.servers_on
        tail = model.tail.measure(weights)
        tail += model.tail.odds * float(weights.per_server @ model.fleet.fastest_action)
        return weights.table(model.level) @ p + cp.sum(y @ weights.per_server) + tail * p[-1]

    def constraints(self, total: float = 1.0) -> dict[str, Any]:
        """All but the limits, by name, for a measure whose whole mass is `total`."""
        balance = {"cut": self.net_flow == 0, "total_probability": self.mass == total}
        return balance | self.measure.constraints


def build_program(model: FiniteModel, form: str = "compact") -> Program:
    measure = FORMS[form](model)
    p, y = measure.occupation, measure.servers_on
    return Program(
        model,
        measure,
        cost=model.holding @ p + cp.sum(y @ model.fleet.costs) + model.tail_cost * p[-1],
        mass=cp.sum(p) + model.tail.odds * p[-1],
        net_flow=y[1:] @ (model.fleet.rates / model.queue.arrival_rate) - p[:-1],
    )
