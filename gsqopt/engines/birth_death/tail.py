"""The states past some level N, in which the action no longer changes.

With s that action's service rate and r = λ/s, state N + j has the probability r^j·π(N). So every
sum over the tail is a known multiple of π(N), and the sums here are those multiples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gsqopt.model.limits import Weights
from gsqopt.model.queue import Queue
from gsqopt.quantities.curves import Curve


@dataclass(frozen=True)
class Tail:
    level: int  # N
    odds: float  # Σ_{j≥1} r^j = r/(1 − r); zero if the queue is cut off at N

    @classmethod
    def under(cls, queue: Queue, action: Sequence[int], level: int) -> "Tail":
        """The action must be stable, and have a customer for every server past the level."""
        return cls(level, queue.arrival_rate / queue.spare_rate(action))

    def holding(self, curve: Curve) -> float:
        """The sum of h(n) − h(0)."""
        return curve.tail_sum(self.level, self.odds)

    def count(self, at_level: float) -> float:
        """The sum of a count, such as n, that has this value at N and grows by one a state."""
        return self.odds * (at_level + 1 + self.odds)

    def measure(self, weights: Weights) -> float:
        """The sum of a limit's weights on the state. The level must reach its `above`."""
        backlog = 0.0 if weights.above is None else self.odds
        return weights.per_customer * self.count(self.level) + backlog

    def share_above(self, n: int) -> float:
        """The share of the tail's probability that lies above a state n ≥ N."""
        return math.exp(-self._decay * (n - self.level))

    def state_that_leaves(self, share: float) -> int:
        """The first state above which lies at most this share of the tail's probability."""
        return self.level + math.ceil(-math.log(share) / self._decay)

    @property
    def _decay(self) -> float:
        return math.log1p(1 / self.odds)
