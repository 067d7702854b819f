"""Takes the limited LP to full precision by column generation.

The corners of the occupation LP are policies that never mix, and its optimum under L limits is
a blend of at most L + 1 of them. Each round blends the known policies, reads the limits' prices
from that blend, and adds the policy that is best at those prices. Every number then comes from
the evaluator, so a limit of 1e-9 is met as accurately as one of 0.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gsqopt import progress
from gsqopt.errors import SolverError
from gsqopt.evaluation.bellman import relative_excess
from gsqopt.evaluation.evaluation import LIMIT_TOLERANCE, Evaluation
from gsqopt.model.finite import FiniteModel
from gsqopt.model.policy import Action, Mixture, Policy
from gsqopt.questions.limited.master import Master
from gsqopt.routes.answer import Answer
from gsqopt.routes.index import solve_by_index

PRICED_TIE = 1e-6  # prices are differences of costs, so ties are less sharp than without limits
_PENALTY = 1e7  # breaking a limit by its own size costs this many times the model's cost
_MOST_ROUNDS = 2000


@dataclass(frozen=True, eq=False)
class Blend:
    parts: list[tuple[float, Evaluation]]
    prices: list[float]
    excess: float  # by how much the limits are broken, as a sum of shares of their bounds
    priced: Answer  # the best policy at the prices, and its factors

    @property
    def feasible(self) -> bool:
        return self.excess <= LIMIT_TOLERANCE / 2


@dataclass(frozen=True, eq=False)
class Blender:
    """Minimises the cost or, given a `target`, that limit's measure under the other limits."""

    model: FiniteModel
    bounds: Sequence[float]
    cost_scale: float
    target: int | None = None

    def best(self, seeds: Sequence[Policy]) -> Blend:
        master, known = self._master(seeds)
        for rounds in range(_MOST_ROUNDS):
            progress.announce(f"limits: refining the prices, round {rounds + 1}")
            priced = solve_by_index(self._priced(master.prices))
            if priced.policy in known:
                break
            self._offer(master, known, priced.policy)
        else:
            raise SolverError(f"The limits' prices did not settle in {_MOST_ROUNDS} rounds.")

        blend = self._blend(master, known, master.prices, priced)
        tidied = [self._tidied(part.policy, blend) for _, part in blend.parts]
        tidy = self._blend(*self._master([*tidied, priced.policy]), blend.prices, priced)
        return tidy if tidy.feasible else blend

    @property
    def _rows(self) -> list[int]:
        return [j for j in range(len(self.bounds)) if j != self.target]

    @property
    def _weights(self) -> tuple[float, float]:
        """The objective's weights on the cost and on the target's measure."""
        if self.target is None:
            return 1.0, 0.0
        return 1e-9, self.cost_scale / self.bounds[self.target]

    def _master(self, policies: Sequence[Policy]) -> tuple[Master, dict[Policy, Evaluation]]:
        bounds = [self.bounds[j] for j in self._rows]
        master = Master(bounds, [_PENALTY * self.cost_scale / bound for bound in bounds])
        known: dict[Policy, Evaluation] = {}
        for policy in dict.fromkeys(policies):
            self._offer(master, known, policy)
        return master, known

    def _offer(self, master: Master, known: dict[Policy, Evaluation], policy: Policy) -> None:
        known[policy] = evaluation = Evaluation(self.model.queue, policy)
        values = [evaluation.limit_value(limit) for limit in self.model.queue.limits]
        on_cost, on_target = self._weights
        objective = on_cost * evaluation.chain(0).cost
        if self.target is not None:
            objective += on_target * values[self.target]
        master.add(objective, [values[j] for j in self._rows])

    def _priced(self, prices: list[float]) -> FiniteModel:
        on_cost, on_target = self._weights
        if self.target is not None:
            prices = [*prices[: self.target], on_target, *prices[self.target :]]
        return self.model.priced(prices, on_cost)

    def _blend(
        self, master: Master, known: dict[Policy, Evaluation], prices: list[float], priced: Answer
    ) -> Blend:
        evaluations = list(known.values())
        parts = [(weight, evaluations[i]) for i, weight in master.weights.items()]
        excess = sum(e / self.bounds[j] for e, j in zip(master.excesses, self._rows, strict=True))
        return Blend(parts, prices, excess, priced)

    def _tidied(self, policy: Policy, blend: Blend) -> Policy:
        """A policy found at earlier prices can be wrong in states too rare to move its cost."""
        best, model = blend.priced, self._priced(blend.prices)
        states, excess = relative_excess(model, policy, best.policy, best.factors)
        return best.policy.changed({n: policy(n) for n in states[excess <= PRICED_TIE].tolist()})


def mixed_policy(blend: Blend, level: int) -> Policy:
    """The stationary policy whose occupation measure is the blend of the parts' measures."""
    heaviest = max(blend.parts, key=lambda part: part[0])[1].policy
    states = np.arange(level + 1)
    differ = np.zeros(len(states), dtype=bool)
    log_masses = []
    for weight, part in blend.parts:
        differ |= (part.policy.at(states) != heaviest.at(states)).any(axis=1)
        chain = part.chain(level)
        log_masses.append(chain.log_weights + np.log(weight) + np.log(chain.distribution.max()))

    changes, mixtures = {}, []
    for n in states[differ].tolist():
        logs = np.array([log_mass[n] for log_mass in log_masses])
        if not np.isfinite(logs.max()):
            continue
        masses: dict[Action, float] = {}
        for mass, (_, part) in zip(np.exp(logs - logs.max()).tolist(), blend.parts, strict=True):
            if mass > 1e-13:
                masses[part.policy(n)] = masses.get(part.policy(n), 0.0) + mass
        actions = sorted(masses, key=masses.__getitem__, reverse=True)
        if len(actions) == 1:
            changes[n] = actions[0]
        else:
            shares = tuple(masses[action] / sum(masses.values()) for action in actions)
            mixtures.append(Mixture(n, tuple(actions), shares))
    return heaviest.changed(changes, mixtures)
