"""The performance difference formula, which splits a difference in cost by state:

    η' − η = Σ_n π'(n) [ (m'·c − s'(n) G(n)) − (m·c − s(n) G(n)) ]

Primes mark the policy under study; G belongs to the reference policy.
"""

import numpy as np

from gsqopt.engines.birth_death.evaluation.activity import activity
from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.results.gap import Regret


def regret(studied: Evaluation, reference: Evaluation) -> Regret:
    queue = studied.queue
    level = max(studied.policy.last_change, reference.policy.last_change, queue.total_servers)
    own, other = activity(queue, studied.policy, level), activity(queue, reference.policy, level)
    probability, baseline = studied.chain(level).distribution, reference.chain(level)
    excess = own.running - other.running - (own.service - other.service) * baseline.factors[:-1]
    if np.array_equal(studied.policy.actions[-1], reference.policy.actions[-1]):
        return Regret(probability * excess, 0.0)

    # Past N, the reference's Poisson equation makes the sum telescope.
    past = studied.tail(level)
    tail = past.holding(queue.holding_cost.curve) + past.odds * (own.running[-1] - baseline.cost)
    tail -= queue.arrival_rate * baseline.factors[-1]
    return Regret(probability * excess, float(probability[-1] * tail))
