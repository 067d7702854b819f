"""The measures that start-up adds."""

from abc import abstractmethod
from typing import Any

from gsqopt.engines.results.performance import Performance
from gsqopt.model.limits import Limit
from gsqopt.model.service_level import ServiceLevel


class StartupPerformance(Performance):
    @property
    @abstractmethod
    def starts(self) -> tuple[float, ...]: ...

    @property
    @abstractmethod
    def mean_servers_starting(self) -> tuple[float, ...]: ...

    @property
    @abstractmethod
    def mean_switching_cost(self) -> float: ...

    def measures(self, target: ServiceLevel | None = None) -> dict[str, Any]:
        return super().measures(target) | {
            "starts": list(self.starts),
            "mean_servers_starting": list(self.mean_servers_starting),
            "mean_switching_cost": self.mean_switching_cost,
        }

    def limit_value(self, limit: Limit) -> float:
        """A server that is starting counts as on, or restarting it for ever would hide it."""
        value = super().limit_value(limit)
        if limit.group is None:
            return value
        return value + self.mean_servers_starting[self.queue.names.index(limit.group)]
