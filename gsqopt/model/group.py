"""A group of identical servers."""

import unicodedata
from dataclasses import dataclass, replace

from gsqopt.base.errors import InputError, shown
from gsqopt.base.frozen import set_fields
from gsqopt.quantities.quantity import (
    NumberLike,
    Quantity,
    exact,
    in_unit,
    read_count,
    read_number,
    unit_of,
)
from gsqopt.quantities.written import Kind

# A group's numbers, as files, tables and sweeps name them.
GROUP_FIELDS: dict[str, Kind] = {
    "servers": "plain",
    "service_rate": "rate",
    "service_time": "duration",
    "cost": "cost",
    "startup_time": "duration",
    "startup_cost": "money",
    "shutdown_cost": "money",
}
STARTUP_KEYS = ("startup_time", "startup_cost", "shutdown_cost")


@dataclass(frozen=True, init=False)
class Group:
    """Identical servers, each serving at `service_rate` and costing `cost` while it is on.

    Give `service_time`, the mean time for one customer, in place of the rate if you prefer.
    Values may carry units: "222.79/min", "0.39/h", "4 min".

    Each start costs `startup_cost`, and takes an exponential time of mean `startup_time`, in which
    the server is paid for but serves nobody. Stopping a server that is on costs `shutdown_cost`.
    """

    servers: int
    service_rate: float
    cost: float
    name: str
    startup_time: float
    startup_cost: float
    shutdown_cost: float

    def __init__(
        self,
        servers: NumberLike,
        service_rate: NumberLike | None = None,
        cost: NumberLike | None = None,
        name: str | None = None,
        *,
        service_time: NumberLike | None = None,
        startup_time: NumberLike = 0,
        startup_cost: NumberLike = 0,
        shutdown_cost: NumberLike = 0,
    ) -> None:
        if (service_rate is None) == (service_time is None):
            raise InputError("give exactly one of service_rate and service_time.")
        if cost is None:
            raise InputError("cost is missing. Give the running cost of one server; 0 is allowed.")
        if service_time is not None:
            time = read_number(service_time, "service_time", "duration")
            service_rate = Quantity(1 / exact(time), unit_of(time))
        set_fields(
            self,
            servers=read_count(servers, "servers"),
            service_rate=read_number(service_rate, "service_rate", "rate"),
            cost=read_number(cost, "cost", "cost", zero_allowed=True),
            name=_read_name(name),
            startup_time=read_number(startup_time, "startup_time", "duration", zero_allowed=True),
            startup_cost=read_number(startup_cost, "startup_cost", "money", zero_allowed=True),
            shutdown_cost=read_number(shutdown_cost, "shutdown_cost", "money", zero_allowed=True),
        )

    def in_unit(self, unit: str) -> "Group":
        rate, cost = in_unit(self.service_rate, unit, "rate"), in_unit(self.cost, unit, "cost")
        startup_time = in_unit(self.startup_time, unit, "duration")
        return replace(self, service_rate=rate, cost=cost, startup_time=startup_time)

    @property
    def amounts(self) -> tuple[float, ...]:
        """Every number that is money."""
        return self.cost, self.startup_cost, self.shutdown_cost


def _read_name(name: object) -> str:
    if name is None:
        return ""
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise InputError(f"name is {shown(name)}; it must be text. Put it in quotes.")
    text = str(name).strip()
    if not text.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise InputError(f"name {shown(text)} holds a control character. Remove it.")
    return text
