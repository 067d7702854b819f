"""The results for an MDP. Arrays hold costs, but values by name are in the model's own sense."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gsqopt.base.arrays import Flags, Floats, Ints
from gsqopt.base.result import Result
from gsqopt.engines.results.verification import Verdict
from gsqopt.model.mdp import MDP

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class MDPSolution(Result):
    """`values` has each state's long-run average, or its discounted total."""

    mdp: MDP
    method: str
    choices: Ints  # the one taken in each state
    costs: Floats  # the values, as costs
    bias_costs: Floats
    iterations: int | None = None
    optimal = True

    @property
    def model(self) -> MDP:
        return self.mdp

    @cached_property
    def values(self) -> dict[str, float]:
        return self.mdp.by_state(self.costs)

    @cached_property
    def bias(self) -> dict[str, float] | None:
        """Under the average criterion: what starting in each state adds, up to a constant."""
        return self.mdp.by_state(self.bias_costs) if self.mdp.discount is None else None

    @cached_property
    def policy(self) -> dict[str, str]:
        actions = np.array(self.mdp.action_names, dtype=object)[self.mdp.action_of[self.choices]]
        return dict(zip(self.mdp.states, actions.tolist(), strict=True))

    def reporting(self, target: None) -> "MDPSolution":
        return self

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {"action": self.policy, "value": self.values, "bias": self.bias}
        return pd.DataFrame({key: x for key, x in columns.items() if x}).rename_axis("state")

    def to_dict(self) -> dict[str, Any]:
        keys = ("method", "optimal", "values", "policy", "bias", "iterations")
        return _criterion(self.mdp) | {key: getattr(self, key) for key in keys}


def _criterion(mdp: MDP) -> dict[str, Any]:
    return {"payoff": mdp.payoff_key, "discount": mdp.discount}


@dataclass(frozen=True, eq=False, repr=False)
class MDPVerification(Verdict):
    routes: dict[str, MDPSolution]

    def reporting(self) -> "MDPVerification":
        return self

    @property
    def solution(self) -> MDPSolution:
        return self.routes["iteration"]

    def to_dict(self) -> dict[str, Any]:
        answer = {
            key: None if self.disagreements else getattr(self.solution, key)
            for key in ("values", "policy")
        }
        return {"verdict": self.verdict} | answer | super().to_dict()


@dataclass(frozen=True, eq=False, repr=False)
class MDPPolicyAudit(Result):
    """A state's `gaps` entry is all that is lost from there on.

    Its `regret` is what its own action loses if every later one is optimal. Under the average
    criterion that is lost once at each visit, unless the action leads to a worse average for good.
    """

    name: str
    optimum: MDPSolution
    costs: Floats
    regret_costs: Floats
    is_lasting: Flags

    @property
    def values(self) -> dict[str, float]:
        return self.optimum.mdp.by_state(self.costs)

    @cached_property
    def gaps(self) -> dict[str, float]:
        gaps = self.costs - self.optimum.costs
        size = abs(self.optimum.costs).max() + 0.01 * self.optimum.mdp.typical_cost
        gaps[abs(gaps) <= 1e-11 * size] = 0
        return dict(zip(self.optimum.mdp.states, gaps.tolist(), strict=True))

    @property
    def gap(self) -> float:
        """From the worst state."""
        return max(self.gaps.values())

    @property
    def relative_gap(self) -> float | None:
        """As a share of the optimum in that state."""
        best = self.optimum.values[max(self.gaps, key=self.gaps.__getitem__)]
        return self.gap / abs(best) if best else None if self.gap else 0.0

    @property
    def regret(self) -> dict[str, float]:
        return dict(zip(self.optimum.mdp.states, self.regret_costs.tolist(), strict=True))

    def is_within(self, share: float, amount: float) -> bool:
        best = self.optimum.values
        return all(gap <= amount + share * abs(best[state]) for state, gap in self.gaps.items())

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {
                "state": state,
                "amount": amount,
                "lasting": bool(lasts),
                "optimal_action": self.optimum.policy[state],
            }
            for (state, amount), lasts in zip(self.regret.items(), self.is_lasting, strict=True)
            if amount
        ]
        keys = ("name", "values", "gaps", "gap", "relative_gap")
        return {key: getattr(self, key) for key in keys} | {"regret": rows}


@dataclass(frozen=True, eq=False, repr=False)
class MDPAudit(Result):
    optimum: MDPSolution
    policies: tuple[MDPPolicyAudit, ...]

    def to_dict(self) -> dict[str, Any]:
        return _criterion(self.optimum.mdp) | {
            "optimal_values": self.optimum.values,
            "optimal_policy": self.optimum.policy,
            "policies": [entry.to_dict() for entry in self.policies],
        }
