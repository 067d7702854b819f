"""Where a policy loses to the optimum, and what to change."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gsqopt.base.arrays import Floats
from gsqopt.model.policy import Policy


class Regret(NamedTuple):
    by_state: Floats  # states 0..N
    tail: float  # all later states together

    @property
    def total(self) -> float:
        return float(self.by_state.sum()) + self.tail


@dataclass(frozen=True)
class Change:
    """Take the optimal action in states first..last (None: for ever). Savings do not add up."""

    first: int
    last: int | None
    words: str
    saving: float
    policy: Policy

    def to_dict(self) -> dict[str, Any]:
        return {"from": self.first, "to": self.last, "words": self.words, "saving": self.saving}
