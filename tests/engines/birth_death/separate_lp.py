"""An LP written apart from gsqopt's: by global balance, on a queue that is cut far out."""

import numpy as np
from scipy.optimize import linprog

_ALL_ON_FROM = 40


def textbook_cost(model, limits=(), level=70):
    """The least cost, or None. Each limit is (a function of n and m, a bound on its mean)."""
    pairs = [
        (n, m)
        for n in range(level)
        for m in (model.actions(n) if n < _ALL_ON_FROM else [model.servers])
    ]
    balance = np.zeros((level + 1, len(pairs)))
    for j, (n, m) in enumerate(pairs):
        for target, rate in (
            (n + 1, model.arrival_rate * (n + 1 < level)),
            (n - 1, model.service(n, m)),
        ):
            balance[[n, target], j] += [-float(rate), float(rate)]
    balance[level] = 1
    costs = [float(model.h(n) + model.running(m)) for n, m in pairs]
    rows = [[float(measure(n, m)) for n, m in pairs] for measure, _ in limits] or None
    bounds = [bound for _, bound in limits] or None
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return linprog(costs, rows, bounds, balance, [0] * level + [1], options=tight).fun
