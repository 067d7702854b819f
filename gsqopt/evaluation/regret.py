"""The performance difference formula, which splits a difference in cost by state:

    η' − η = Σ_n π'(n) [ (m'·c − s'(n) G(n)) − (m·c − s(n) G(n)) ]

Primes mark the policy under study; G belongs to the reference policy.
"""

from typing import NamedTuple

import numpy as np

from gsqopt.arrays import Floats
from gsqopt.evaluation.evaluation import Evaluation, activity


class Regret(NamedTuple):
    by_state: Floats  # states 0..N
    tail: float  # all later states together

    @property
    def total(self) -> float:
        return float(self.by_state.sum()) + self.tail


def regret(studied: Evaluation, reference: Evaluation) -> Regret:
    queue = studied.queue
    level = max(studied.policy.last_change, reference.policy.last_change, queue.total_servers)
    own, other = activity(queue, studied.policy, level), activity(queue, reference.policy, level)
    probability, baseline = studied.chain(level).distribution, reference.chain(level)
    excess = own.running - other.running - (own.service - other.service) * baseline.factors[:-1]
    if np.array_equal(studied.policy.actions[-1], reference.policy.actions[-1]):
        return Regret(probability * excess, 0.0)

    # Past N, the reference's Poisson equation makes the sum telescope.
    holding = queue.holding_cost.curve.tail_sum(level, studied.odds)
    tail = holding + studied.odds * (own.running[-1] - baseline.cost)
    tail -= queue.arrival_rate * baseline.factors[-1]
    return Regret(probability * excess, float(probability[-1] * tail))
