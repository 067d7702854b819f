"""What a route hands back."""

from dataclasses import dataclass

from gsqopt.base.arrays import Floats
from gsqopt.engines.results.solution import Iteration
from gsqopt.model.policy import Policy


@dataclass(frozen=True, eq=False)
class Answer:
    policy: Policy
    cost: float  # by the route's own arithmetic
    factors: Floats  # the route's own G(0..level + 1), with G(0) = 0
    history: tuple[Iteration, ...] = ()
    cycled: bool = False  # the iteration ended in a cycle, not at a fixed point

    @property
    def level(self) -> int:
        return len(self.factors) - 2
