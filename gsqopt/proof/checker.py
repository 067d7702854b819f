"""Checks a gsqopt certificate of optimality:  python checker.py CERTIFICATE.json

This file needs only the standard library, and all its arithmetic is exact. For the factors G
in the certificate, a state n and an action m (the servers on in each group), let

    R(n, m) = h(n) + m·c + λ G(n+1) − (m·μ) G(n).

Under any stationary policy of finite cost the G terms average to zero, so the policy's cost
is its average of R. Hence, if in every state

    lower ≤ R(n, m) for every action m,   and   R(n, d(n)) ≤ upper for the certified policy d,

then lower ≤ optimal cost ≤ cost of d ≤ upper. States 0..N are checked one by one. Past N, h
and G are polynomials, so the infinite tail is a check of their coefficients.
"""

import ast
import json
import math
import operator
import re
import sys
from bisect import bisect_left
from fractions import Fraction
from functools import reduce
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple

FORMAT, VERSION = "gsqopt certificate", 1
WIDEST = Fraction(1, 10**9)
MOST_BYTES, MOST_STATES, MOST_CELLS, MOST_DIGITS = 2**28, 2_000_000, 10**8, 4000
MOST_FORMULA, HIGHEST_DEGREE = 500, 32

Polynomial = list[Fraction]  # lowest degree first


class Invalid(Exception):
    """The certificate does not prove its claim."""


class Unreadable(Invalid):
    """The file is no certificate, or is beyond a size limit."""


def require(condition: object, message: str, error: type[Invalid] = Invalid) -> None:
    if not condition:
        raise error(message)


def limit(size: int, most: int, what: str) -> None:
    require(size <= most, f"too many {what}: the limit is {most:,}", Unreadable)


def number(text: object, what: str) -> Fraction:
    limit(len(str(text)), 2 * MOST_DIGITS, f"digits in {what}")
    exact = re.fullmatch(r"-?\d+(/0*[1-9]\d*|(\.\d+)?([eE][+-]?\d{1,3})?)", str(text), re.ASCII)
    require(exact and type(text) in (str, int), f'{what} must be exact, as "1.8" or "9/5" is')
    return Fraction(str(text))


def count(value: object, what: str) -> int:
    whole = value if type(value) is int else number(value, what)
    require(whole >= 0 and whole == int(whole), f"{what} must be a whole number, 0 or more")
    return int(whole)


def fields(data: Any, what: str, needed: str, optional: str = "") -> list[Any]:
    require(isinstance(data, dict), f"{what} must be a JSON object")
    for key in [*needed.split(), *data]:
        require(key in data, f"{what} has no {key!r}")
        require(key in f"{needed} {optional}".split(), f"{what} has the unknown key {key[:40]!r}")
    return [data[key] for key in needed.split()]


def add(p: Polynomial, q: Polynomial, weight: Fraction | int = 1) -> Polynomial:
    terms = [a + weight * b for a, b in zip_longest(p, q, fillvalue=Fraction(0))]
    while len(terms) > 1 and not terms[-1]:
        terms.pop()
    return terms


def multiply(p: Polynomial, q: Polynomial) -> Polynomial:
    limit(len(p) + len(q) - 2, HIGHEST_DEGREE, "degrees in a polynomial")
    product = [Fraction(0)]
    for degree, a in enumerate(p):
        limit(a.numerator.bit_length() + a.denominator.bit_length(), 7 * MOST_DIGITS, "bits")
        product = add(product, [Fraction(0)] * degree + q, a)
    return product


def larger(p: Polynomial, q: Polynomial) -> Polynomial:
    """The one that is at least the other for every x ≥ 0."""
    lead = add(p, q, -1)
    require(min(lead) >= 0 or max(lead) <= 0, "the holding cost still has a kink in the tail")
    return p if min(lead) >= 0 else q


def evaluate(node: ast.expr, n: Polynomial) -> Polynomial:
    """A formula, with a polynomial in x ≥ 0 put for n. A constant gives its value at one state."""
    match node:
        case ast.Name("n"):
            return n
        case ast.Constant(value) if isinstance(value, Fraction):
            return [value]
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return add([], evaluate(operand, n), -1 if isinstance(sign, ast.USub) else 1)
        case ast.Call(ast.Name("max"), [_, _, *_] as parts, []):
            return reduce(larger, [evaluate(part, n) for part in parts])
        case ast.Call(ast.Name("min"), [_, _, *_] as parts, []):
            return add([], reduce(larger, [add([], evaluate(part, n), -1) for part in parts]), -1)
        case ast.Call(ast.Name("abs"), [part], []):
            return larger(p := evaluate(part, n), add([], p, -1))
        case ast.BinOp(left, op, right):
            match op, evaluate(left, n), evaluate(right, n):
                case ast.Add() | ast.Sub(), p, q:
                    return add(p, q, 1 if isinstance(op, ast.Add) else -1)
                case ast.Mult(), p, q:
                    return multiply(p, q)
                case ast.Div(), p, [divisor] if divisor:
                    return multiply(p, [1 / divisor])
                case ast.Pow(), p, [k] if k.denominator == 1 and (k >= 0 or (len(p) == 1 and p[0])):
                    limit(abs(int(k)), HIGHEST_DEGREE, "factors in a power")
                    base = p if k >= 0 else [1 / p[0]]
                    return reduce(multiply, [base] * abs(int(k)), [Fraction(1)])
    raise Invalid("the holding cost is not built from polynomials, max, min and abs")


def parse_formula(text: object) -> ast.expr:
    limit(len(str(text)), MOST_FORMULA, "characters in the holding cost")
    source = " ".join(str(text).replace("^", "**").replace("−", "-").split())
    require(re.fullmatch(r"[\w+\-*/(),. ]+", source, re.ASCII), "the holding cost is no formula")
    tree = ast.parse(source, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):  # read from its digits: Python would round it
            digits = (ast.get_source_segment(source, node) or "").replace("_", "")
            require(re.fullmatch(r"[\d.]+([eE][+-]?\d{1,3})?", digits), f"{digits} is no number")
            vars(node)["value"] = Fraction(digits)
    return tree


class Model:
    def __init__(self, data: object) -> None:
        arrivals, holding, groups = fields(
            data, "the model", "arrival_rate holding_cost groups", "time_unit"
        )
        self.arrival_rate, self.holding = number(arrivals, "arrival_rate"), parse_formula(holding)
        rows = [fields(group, "a group", "servers service_rate cost", "name") for group in groups]
        self.servers = [count(row[0], "servers") for row in rows]
        rates = [number(row[1], "service_rate") for row in rows]
        costs = [number(row[2], "cost") for row in rows]
        require(rows and self.arrival_rate > 0 and min(rates) > 0, "rates must be positive")
        require(min(costs) >= 0, "costs must be zero or more")
        self.scale = 1  # rates and costs are kept as whole multiples of 1/scale, for speed
        for value in rates + costs:
            self.scale = math.lcm(self.scale, value.denominator)
            limit(self.scale.bit_length(), 3 * MOST_DIGITS, "bits in the groups' denominators")
        self.rates = [int(rate * self.scale) for rate in rates]
        self.costs = [int(cost * self.scale) for cost in costs]
        self.groups = list(zip(self.costs, self.rates, self.servers, strict=True))
        by_ratio = sorted((Fraction(c, mu), m * c, m * mu, m) for c, mu, m in self.groups if m)
        self.ratios = [group[0] for group in by_ratio]
        self.prefix = [list(accumulate((g[i] for g in by_ratio), initial=0)) for i in (1, 2, 3)]

    def totals(self, action: list[int]) -> tuple[Fraction, Fraction]:
        """m·c and m·μ."""
        cost, rate = (sum(map(operator.mul, action, each)) for each in (self.costs, self.rates))
        return Fraction(cost, self.scale), Fraction(rate, self.scale)

    def least(self, n: int, factor: Fraction) -> Fraction:
        """The least m·c − (m·μ) G over the actions with at most n servers."""
        p, q, economic = factor.numerator, factor.denominator, bisect_left(self.ratios, factor)
        cost, rate, servers = (sums[economic] for sums in self.prefix)
        total = cost * q - rate * p  # every server with c < μ G, if each can have a customer
        if servers > n:  # otherwise the n of them with the lowest c − μ G
            total = 0
            for index, size in sorted((c * q - mu * p, m) for c, mu, m in self.groups):
                total, n = total + index * min(size, n), n - min(size, n)
        return Fraction(total, q * self.scale)


class Bounds(NamedTuple):
    lower: Fraction
    upper: Fraction


def read_policy(rows: Any, model: Model, tail_start: int) -> dict[int, list[int]]:
    policy: dict[int, list[int]] = {}
    for row in rows:
        start, on = fields(row, "a policy row", "from on")
        n, action = count(start, "from"), [count(m, "a count of servers") for m in on]
        require(n > next(reversed(policy)) if policy else n == 0, "rows must ascend from state 0")
        fits = len(action) == len(model.servers) and all(map(operator.le, action, model.servers))
        require(fits, f"state {n}: the action {action[:20]} breaks m ≤ M = {model.servers[:20]}")
        require(sum(action) <= n, f"state {n}: the action {action[:20]} breaks Σ m ≤ n")
        policy[n] = action
    require(policy, "the policy has no rows")
    last = max(policy)
    stable = model.totals(policy[last])[1] > model.arrival_rate
    require(stable, f"state {last} onward: the policy is unstable, since m·μ > λ fails")
    require(last <= tail_start, f"state {last}: the policy changes after the factors end")
    require(policy[last] == model.servers, f"state {last} onward: m = M (all servers on) fails")
    return policy


def check_state(state: str, least: Fraction, own: Fraction, bounds: Bounds) -> None:
    if least < bounds.lower:
        raise Invalid(f"state {state}: lower ≤ min R(n, m) fails by {show(bounds.lower - least)}")
    if own > bounds.upper:
        raise Invalid(f"state {state}: R(n, d(n)) ≤ upper fails by {show(own - bounds.upper)}")


def check_tail(model: Model, start: int, tail: Polynomial, bounds: Bounds) -> None:
    """G(start + x) = tail(x) for x ≥ 0. All servers are on, and start ≥ Σ M."""
    state = f"{start} onward"
    require(len(tail) > 1 and tail[-1] > 0 and min(tail) >= 0, f"state {state}: G must increase")
    require(tail[0] >= model.ratios[-1], f"state {state}: G(n) ≥ c/μ fails for some group")
    following = [Fraction(0)]  # tail(x + 1)
    for coefficient in reversed(tail):
        following = add(multiply(following, [Fraction(1), Fraction(1)]), [coefficient])
    cost, rate = model.totals(model.servers)
    holding = evaluate(model.holding, [Fraction(start), Fraction(1)])
    r = add(add(add(holding, [cost]), following, model.arrival_rate), tail, -rate)
    require(len(r) == 1, f"state {state}: lower ≤ R(n, M) ≤ upper fails, as R is unbounded")
    check_state(state, r[0], r[0], bounds)  # with G ≥ every c/μ, no action beats all on


def check(certificate: Any) -> Bounds:
    """The bounds that the certificate proves. Raises Invalid, with the reason, otherwise."""
    known = isinstance(certificate, dict) and certificate.get("format") == FORMAT
    require(known, "this is not a gsqopt certificate", Unreadable)
    require(certificate.get("version") == VERSION, f"only version {VERSION} is known", Unreadable)
    try:
        return _check(certificate)
    except Invalid:
        raise
    except Exception as error:
        raise Unreadable(f"the certificate is malformed: {str(error)[:100]}") from None


def _check(certificate: Any) -> Bounds:
    kind, lower, upper, data, rows, listed, tail = fields(
        certificate,
        "the certificate",
        "kind lower upper model policy factors tail",
        "format version",
    )
    require(all(isinstance(x, list) for x in (rows, listed, tail)), "expected lists", Unreadable)
    bounds = Bounds(number(lower, "lower"), number(upper, "upper"))
    width, size = bounds.upper - bounds.lower, min(map(abs, bounds))
    require(0 <= width <= WIDEST * size, "0 ≤ upper − lower ≤ 1e-9 of the cost fails")
    require(kind == ("interval" if width else "exact"), "kind must be exact iff lower = upper")

    model, tail_start = Model(data), len(listed) + 1
    limit(tail_start - 1, MOST_STATES, "states")
    limit(min(tail_start, sum(model.servers)) * len(model.servers), MOST_CELLS, "state-group pairs")
    policy = read_policy(rows, model, tail_start)
    polynomial = [number(coefficient, "a tail coefficient") for coefficient in tail]
    check_tail(model, tail_start, polynomial, bounds)

    factor = Fraction(0)  # G(0) is never used: nobody serves in state 0
    for n in range(tail_start):
        following = number(listed[n], f"G({n + 1})") if n < len(listed) else polynomial[0]
        if n in policy:
            cost, rate = model.totals(policy[n])
        shared = evaluate(model.holding, [Fraction(n)])[0] + model.arrival_rate * following
        check_state(str(n), shared + model.least(n, factor), shared + cost - rate * factor, bounds)
        factor = following
    return bounds


def show(value: Fraction) -> str:
    return f"{float(value):.15g}" if abs(value) < 10**300 else "more than 1e300"


def read(path: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "a JSON key is repeated", Unreadable)
        return dict(pairs)

    try:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
        limit(len(content), MOST_BYTES, "bytes")
        return json.loads(content, object_pairs_hook=unique)
    except (OSError, ValueError, RecursionError, MemoryError) as error:
        raise Unreadable(f"cannot read it as JSON: {error}") from None


def describe(certificate: Any, bounds: Bounds) -> str:
    """What a valid certificate says, for the reader to compare with the model they meant."""
    model = dict(certificate["model"])
    lines = [f"  {json.dumps(group, ensure_ascii=False)}" for group in model.pop("groups")]
    if bounds.lower == bounds.upper:
        claim = f"is optimal. Its cost is exactly {bounds.lower} (about {show(bounds.lower)})."
    else:
        interval = f"[{certificate['lower']}, {certificate['upper']}]"
        claim = f"and the optimum both cost an amount in the interval {interval}."
    heading = f"Model checked: {json.dumps(model, ensure_ascii=False)} with the groups"
    return "\n".join([heading, *lines, f"Valid: the certificate's policy {claim}"])


def main(path: str) -> int:
    try:
        certificate = read(path)
        report, status = describe(certificate, check(certificate)), 0
    except Invalid as error:
        report, status = f"Refused: {error}.", 2 if isinstance(error, Unreadable) else 1
    encoding = sys.stdout.encoding or "ascii"
    print(report.encode(encoding, "backslashreplace").decode(encoding))
    return status


if __name__ == "__main__":
    if len(sys.argv) != 2:
        print("Usage: python checker.py CERTIFICATE.json", file=sys.stderr)
        sys.exit(2)
    sys.exit(main(sys.argv[1]))
