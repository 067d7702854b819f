"""The rounds of column generation.

The corners of the occupation LP are policies that never mix, and its optimum under L limits is
a blend of at most L + 1 of them. Each round blends the known policies, reads the limits' prices
from that blend, and adds the policy that is best at those prices. Every number then comes from
the evaluator, so a limit of 1e-9 is met as accurately as one of 0.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from gsqopt.base import progress
from gsqopt.base.errors import SolverError
from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.birth_death.evaluation.optimality import excess, greedy_policy, relative_excess
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.answer import Answer
from gsqopt.engines.birth_death.routes.column_generation.master import Master
from gsqopt.engines.birth_death.routes.column_generation.mixing import Parts, contested_states
from gsqopt.engines.birth_death.routes.iteration import all_on, chain_of, iterate
from gsqopt.engines.results.performance import LIMIT_TOLERANCE
from gsqopt.model.policy import Policy

PRICED_TIE = 1e-6  # prices are differences of costs, so ties are less sharp than without limits
RARE_TAIL = 1e-30
_PENALTY = 1e7  # breaking a limit by its own size costs this many times the model's cost
_MOST_ROUNDS = 2000
_MOST_SETTLED_STATES = 300


def best_policy(model: FiniteModel) -> Answer:
    """The pricing problem: a model without limits, solved by policy iteration."""
    return iterate(model, all_on(model), lambda _, factors: greedy_policy(model, factors))


def is_long_enough(priced: FiniteModel, best: Answer) -> bool:
    """Beyond the paper's model, prices can change the tail's action, so it may never be best."""
    if priced.is_long_enough(best.factors):
        return True
    return bool(priced.queue.further_keys) and chain_of(priced, best.policy).tail_mass < RARE_TAIL


@dataclass(frozen=True, eq=False)
class Blend:
    parts: Parts
    prices: list[float]
    excess: float  # by how much the limits are broken, as a sum of shares of their bounds
    priced: Answer  # the best policy at the prices, and its factors

    @property
    def feasible(self) -> bool:
        return self.excess <= LIMIT_TOLERANCE / 2

    @property
    def policies(self) -> list[Policy]:
        return [part.policy for _, part in self.parts]

    @property
    def cost(self) -> float:
        return sum(weight * part.variable_cost for weight, part in self.parts)


@dataclass(frozen=True, eq=False)
class Blender:
    """Minimises the cost or, given a `target`, that limit's measure under the other limits."""

    model: FiniteModel
    bounds: Sequence[float]
    cost_scale: float
    target: int | None = None
    centre: Blend | None = None  # costs are measured from this blend's best policy, if given

    def best(self, seeds: Sequence[Policy]) -> Blend:
        master, known = self._master(seeds)
        for rounds in range(_MOST_ROUNDS):
            progress.announce(f"limits: refining the prices, round {rounds + 1}")
            priced = best_policy(self._priced(master.prices))
            if priced.policy in known:
                return Blend(
                    self._parts(master, known), master.prices, self._excess(master), priced
                )
            self._offer(master, known, priced.policy)
        raise SolverError(f"The limits' prices did not settle in {_MOST_ROUNDS} rounds.")

    def polished(self, blend: Blend) -> Blend:
        """Make a feasible blend right in its rare states, and mix in as few states as we can."""
        near = replace(self, centre=blend)
        blend = near.best([*blend.policies, blend.priced.policy])
        tidied = [self._tidied(policy, blend) for policy in blend.policies]
        blend = near._as_good([*tidied, blend.priced.policy], blend) or blend

        for n in contested_states(blend.parts, self.model.level)[::-1][:_MOST_SETTLED_STATES]:
            if len(contested_states(blend.parts, self.model.level)) < len(blend.parts):
                break
            actions = dict.fromkeys(policy(n) for policy in blend.policies)
            trials = ([policy.changed({n: a}) for policy in blend.policies] for a in actions)
            blend = next(filter(None, [near._as_good(trial, blend) for trial in trials]), blend)
        return blend

    def _as_good(self, policies: list[Policy], blend: Blend) -> Blend | None:
        master, known = self._master(policies)
        other = replace(blend, parts=self._parts(master, known), excess=self._excess(master))
        return other if other.feasible and other.cost <= blend.cost * (1 + 1e-12) else None

    def _tidied(self, policy: Policy, blend: Blend) -> Policy:
        """A policy found at earlier prices can be wrong in states too rare to move its cost."""
        best, model = blend.priced, self._priced(blend.prices)
        states, share = relative_excess(model, policy, best.policy, best.factors)
        return best.policy.changed({n: policy(n) for n in states[share <= PRICED_TIE].tolist()})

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
        values = [evaluation.linear_value(limit) for limit in self.model.queue.limits]
        master.add(self._objective(evaluation, values), [values[j] for j in self._rows])

    def _objective(self, evaluation: Evaluation, values: list[float]) -> Fraction:
        if self.centre is None:
            on_cost, on_target = self._weights
            targeted = 0 if self.target is None else values[self.target]
            return Fraction(on_cost * evaluation.variable_cost + on_target * targeted)
        # The difference formula keeps differences far below the rounding of the costs themselves.
        best, prices = self.centre.priced, self.centre.prices
        states, amounts, _ = excess(
            self._priced(prices), evaluation.policy, best.policy, best.factors
        )
        regret = evaluation.chain(self.model.level + 1).distribution[states] @ amounts
        charges = (Fraction(p) * Fraction(value) for p, value in zip(prices, values, strict=True))
        return Fraction(float(regret)) - sum(charges)

    def _priced(self, prices: list[float]) -> FiniteModel:
        on_cost, on_target = self._weights
        if self.target is not None:
            prices = [*prices[: self.target], on_target, *prices[self.target :]]
        return self.model.priced(prices, on_cost)

    def _parts(self, master: Master, known: dict[Policy, Evaluation]) -> Parts:
        evaluations = list(known.values())
        return [(weight, evaluations[i]) for i, weight in master.weights.items()]

    def _excess(self, master: Master) -> float:
        return sum(e / self.bounds[j] for e, j in zip(master.excesses, self._rows, strict=True))
