"""The long-run measures of one policy, which every engine for queues can give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gsqopt.base.arrays import Floats
from gsqopt.base.result import Result
from gsqopt.model.limits import Limit
from gsqopt.model.queue import Queue

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    "mean_holding_cost",
    "mean_operating_cost",
    "mean_number_in_system",
    "mean_wait",
    "mean_response_time",
    "probability_of_waiting",
)
STATE_COLUMNS = ("probability", "potential", "realization_factor")
LIMIT_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Result, ABC):
    queue: Queue
    policy: Any  # of the kind that its engine uses

    @property
    @abstractmethod
    def reason(self) -> str | None:
        """Why the policy has no finite cost, or None if it has one."""

    @property
    def stable(self) -> bool:
        return self.reason is None

    @property
    @abstractmethod
    def cost(self) -> float: ...

    @property
    @abstractmethod
    def variable_cost(self) -> float:
        """The cost without h(0), which could swamp the difference between two policies."""

    @property
    @abstractmethod
    def mean_holding_cost(self) -> float: ...

    @property
    @abstractmethod
    def mean_operating_cost(self) -> float: ...

    @property
    @abstractmethod
    def mean_number_in_system(self) -> float: ...

    @property
    @abstractmethod
    def mean_wait(self) -> float: ...

    @property
    @abstractmethod
    def probability_of_waiting(self) -> float: ...

    @property
    @abstractmethod
    def mean_servers_on(self) -> tuple[float, ...]: ...

    @property
    @abstractmethod
    def mean_response_time(self) -> float: ...

    @abstractmethod
    def probability_above(self, n: int) -> float: ...

    @abstractmethod
    def distribution(self, last: int | None = None) -> Floats: ...

    @abstractmethod
    def to_frame(self, last: int | None = None) -> "pd.DataFrame": ...

    def measures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in MEASURES} | {
            "mean_servers_on": list(self.mean_servers_on)
        }

    def limit_value(self, limit: Limit) -> float:
        if limit.above is not None:
            return self.probability_above(limit.above)
        if limit.group is not None:
            return self.mean_servers_on[self.queue.names.index(limit.group)]
        return float(getattr(self, limit.measure))

    def meets(self, limit: Limit) -> bool:
        return self.stable and self.limit_value(limit) <= limit.bound * (1 + LIMIT_TOLERANCE)

    def limits_broken(self) -> list[Limit]:
        return [limit for limit in self.queue.limits if not self.meets(limit)]
