"""Makes certificates. Nothing is called proved until the checker has accepted it."""

import decimal
import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

from gsqopt import progress
from gsqopt.errors import GsqoptError
from gsqopt.model.eventual import HIGHEST_DEGREE
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue
from gsqopt.model.schema import queue_to_data
from gsqopt.printable import Printable
from gsqopt.proof import checker
from gsqopt.proof.dual import Dual, solve_dual

_FEW_DIGITS = 1000  # exact numbers up to this long are preferred to an interval


class NotProved(GsqoptError):
    """No certificate could be made. The message says why."""


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Printable):
    """A checked proof that lower ≤ optimal cost ≤ the policy's cost ≤ upper."""

    lower: Fraction
    upper: Fraction
    document: dict[str, Any]  # as a certificate file holds it

    @property
    def exact(self) -> bool:
        return self.lower == self.upper

    def to_dict(self) -> dict[str, Any]:
        """The bounds: as floats, rounded outward for an interval, and as exact text."""
        lower, upper = float(self.lower), float(self.upper)
        return {
            "kind": self.document["kind"],
            "lower": lower if self.exact else math.nextafter(lower, -math.inf),
            "upper": upper if self.exact else math.nextafter(upper, math.inf),
            "exact_lower": self.document["lower"],
            "exact_upper": self.document["upper"],
        }


def checked(document: Any) -> Certificate:
    bounds = checker.check(document)
    return Certificate(bounds.lower, bounds.upper, document)


def certify(queue: Queue, policy: Policy) -> Certificate:
    level = _level(queue, policy)
    progress.announce(f"proof: {level + 1:,} states and the tail")
    document: dict[str, Any] = {"model": queue_to_data(queue), "policy": policy.to_list()}
    try:
        model = checker.Model(document["model"])
        checker.read_policy(document["policy"], model, level + 1)
    except checker.Invalid as error:
        raise NotProved(f"the checker refuses it ({error})") from None

    for attempt in _attempts(model, policy, level):
        try:
            bounds, dual = attempt(model, policy, level)
            version = {"format": checker.FORMAT, "version": checker.VERSION}
            factors = {"factors": list(map(str, dual.factors)), "tail": list(map(str, dual.tail))}
            return checked(version | bounds | document | factors)
        except checker.Invalid as error:
            reason = str(error)
        except ValueError:  # Python refuses to print very long integers
            reason = f"a number has over {checker.MOST_DIGITS:,} digits"
    raise NotProved(f"the checker refuses it ({reason})")


def _level(queue: Queue, policy: Policy) -> int:
    holding = queue.holding_cost
    if queue.limits or policy.mixtures:
        raise NotProved("certificates do not cover models with limits")
    if not isinstance(holding.source, str):
        raise NotProved("the holding cost is a Python function, which has no exact form")
    if holding.eventual is None:
        raise NotProved(
            f"the holding cost {holding} is not, from some state on, a polynomial with rational "
            f"coefficients and degree at most {HIGHEST_DEGREE}"
        )
    level = max(policy.last_change, queue.total_servers, holding.eventual.start)
    if level > checker.MOST_STATES:
        raise NotProved(f"it needs {level:,} states; the limit is {checker.MOST_STATES:,}")
    return level


Claim = tuple[dict[str, str], Dual[Any]]  # the bounds, and the solution that proves them
Attempt = Callable[[checker.Model, Policy, int], Claim]


def _attempts(model: checker.Model, policy: Policy, level: int) -> list[Attempt]:
    """Cheap and tight first. The later ones serve near-ties and costs that are nearly zero."""
    intervals: list[Attempt] = [
        partial(_interval, precision=36, half_width=Decimal("1e-13")),
        partial(_interval, precision=100, half_width=Decimal("4.9e-10")),
    ]
    if level > checker.MOST_DIGITS:
        return intervals
    intervals.append(partial(_interval, precision=900, half_width=Decimal("4.9e-10")))
    ends = [*policy.starts[1:].tolist(), level + 1]
    digits = 0.0
    for (start, action), end in zip(policy.rows(), ends, strict=True):
        ratio = model.totals(list(action))[1] / model.arrival_rate
        digits += (end - start) * math.log10(max(ratio.numerator, ratio.denominator))
    if digits <= _FEW_DIGITS:
        return [_exactly, *intervals]
    return [*intervals, _exactly] if digits < checker.MOST_DIGITS else intervals


def _exactly(model: checker.Model, policy: Policy, level: int) -> Claim:
    dual = solve_dual(model, policy, level, Fraction)
    return {"kind": "exact", "lower": str(dual.cost), "upper": str(dual.cost)}, dual


def _interval(
    model: checker.Model, policy: Policy, level: int, precision: int, half_width: Decimal
) -> Claim:
    context = decimal.Context(precision, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    with decimal.localcontext(context):
        dual = solve_dual(model, policy, level, lambda x: Decimal(x.numerator) / x.denominator)
        margin = abs(dual.cost) * half_width
        lower = decimal.Context(15, decimal.ROUND_FLOOR).plus(dual.cost - margin)
        upper = decimal.Context(15, decimal.ROUND_CEILING).plus(dual.cost + margin)
    return {"kind": "interval", "lower": str(lower), "upper": str(upper)}, dual
