"""A group's total running cost with m servers on: a formula in m, or a list for m = 1, 2, ..."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gsqopt.base import size_caps
from gsqopt.base.errors import InputError, located, shown
from gsqopt.quantities import formula
from gsqopt.quantities.quantity import (
    exact,
    in_unit,
    measured,
    read_number,
    scaled,
    unit_of,
)
from gsqopt.quantities.units import split_unit


@dataclass(frozen=True)
class CostCurve:
    totals: tuple[float, ...]  # for m = 1, 2, ..., at least up to the group's servers
    formula: str | None = None  # kept so that a sweep can add servers

    def in_unit(self, target: str) -> "CostCurve":
        totals = tuple(in_unit(total, target, "cost") for total in self.totals)
        return CostCurve(totals, self.formula)

    def times(self, weight: float) -> "CostCurve":
        return CostCurve(tuple(scaled(total, weight) for total in self.totals))


def read_cost_curve(value: object, servers: int) -> CostCurve:
    size_caps.CURVE_POINTS.check(servers, "the group")
    if isinstance(value, CostCurve):
        if len(value.totals) >= servers:
            return value
        value = value.formula or value.totals
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        raise InputError(
            f'cost_curve is {shown(value)}. Give a formula such as "4*m + 2*m^2", or a list.'
        )
    with located(f"cost_curve is {shown(value)}"):
        listed = _tabulated(value, servers) if isinstance(value, str) else list(value)
        if len(listed) != servers:
            raise InputError(
                f"it has {len(listed)} totals. Give one for each m from 1 to {servers}."
            )
        totals = [
            read_number(total, f"the total for m = {m}", "cost", zero_allowed=True)
            for m, total in enumerate(listed, 1)
        ]
        unit = next(filter(None, map(unit_of, totals)), None)
        for m in range(1, servers):
            if exact(in_unit(totals[m], unit, "cost")) < exact(
                in_unit(totals[m - 1], unit, "cost")
            ):
                raise InputError(f"it falls after m = {m}. Give the total for all m servers.")
    return CostCurve(tuple(totals), value if isinstance(value, str) else None)


def _tabulated(text: str, servers: int) -> list[float]:
    source, unit = split_unit(text, per=True)
    if unit and unit.multiple != 1:  # in m + m/2 h, is the sum halved or its last term?
        raise InputError(f"a formula cannot be {unit}. Give it per {unit.name}.")
    tree, totals = formula.parse(source, "m"), list[float]()
    for m in range(1, servers + 1):
        try:
            totals.append(measured(formula.exact_value(tree, m), unit))
        except ArithmeticError:
            raise InputError(f"it has no finite value at m = {m}.") from None
    return totals
