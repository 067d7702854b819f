"""Version 4: any finite MDP. Rewards are read as negative costs, and so are their values.

The claim is that in every state, the optimal value and the policy's own value are both within e of
the listed value. Here e is half of upper − lower, which are the bounds for the first state.

Discounted by β. Let r(s, a) = c(s, a) + β Σ p·v(next) − v(s). Under any policy, the value less v is
the discounted sum of the r along the way. So it is enough that r ≥ −(1 − β)e for every action, and
that r ≤ (1 − β)e for the policy's.

Average. Let r(s, a) = c(s, a) + Σ p·h(next) − h(s) − v(s), with h the listed bias. The changes in h
average to zero, so a policy's average cost is its average of v + r. If no action lowers v on
average, then r ≥ −e keeps every policy above v − e. If the policy's own actions keep v the same on
average, then r ≤ e keeps it below v + e.
"""

import json
from fractions import Fraction
from typing import Any

from gsqopt.checker.common import (
    WIDEST,
    Bounds,
    Invalid,
    approximately,
    exact_number,
    require,
    require_keys,
)


def check_mdp(certificate: Any) -> Bounds:
    model = certificate.get("model")
    require_keys(model, "the model", ["choices"], ["discount"])
    tables = ["values"] if "discount" in model else ["values", "bias"]
    keys = ["kind", "lower", "upper", "model", "policy", *tables]
    require_keys(certificate, "the certificate", keys, optional=["format", "version"])
    key = "reward" if "reward" in model["choices"][0] else "cost"
    sign = -1 if key == "reward" else 1
    states = {choice["state"] for choice in model["choices"]}
    require(all(type(state) is str for state in states), "a state's name must be text")
    for table in "policy", *tables:
        is_whole = isinstance(certificate[table], dict) and set(certificate[table]) == states
        require(is_whole, f"{table} must have every state, and no other")
    values, future = (
        {state: sign * exact_number(x, table) for state, x in certificate[table].items()}
        for table in ("values", tables[-1])
    )
    payoffs = (exact_number(choice.get(key), key) for choice in model["choices"])
    size = max(map(abs, values.values())) or max(map(abs, payoffs))
    bounds = read_first_bounds(certificate, sign * values[model["choices"][0]["state"]], size)

    is_discounted = "discount" in model
    discount = exact_number(model.get("discount", 1), "discount")
    require(0 <= discount < 1 or not is_discounted, "0 ≤ discount < 1 fails")
    allowed = (bounds.upper - bounds.lower) / 2 * (1 - discount if is_discounted else 1)
    seen = set()
    for choice in model["choices"]:
        require_keys(choice, "a choice", ["state", "action", key, "next"])
        state, is_taken = (
            choice["state"],
            certificate["policy"][choice["state"]] == choice["action"],
        )
        place = f"state {state[:40]!r}, action {str(choice['action'])[:40]!r}"
        require((state, choice["action"]) not in seen, f"{place} is given twice")
        seen.add((state, choice["action"]))
        chances = {
            following: exact_number(p, "a probability") for following, p in choice["next"].items()
        }
        is_distribution = set(chances) <= states and min(chances.values()) >= 0
        require(is_distribution and sum(chances.values()) == 1, f"{place}: next is no distribution")

        ahead = sum(p * future[following] for following, p in chances.items())
        residual = sign * exact_number(choice[key], key) + discount * ahead - future[state]
        if not is_discounted:
            drift = sum(p * values[following] for following, p in chances.items()) - values[state]
            require(drift >= 0, f"{place} leads to states of a better value")
            require(drift == 0 or not is_taken, f"{place} leads to states of a worse value")
            residual -= values[state]
        if residual < -allowed:
            raise Invalid(f"{place} beats the values by {approximately(-residual - allowed)}")
        if is_taken and residual > allowed:
            raise Invalid(
                f"{place} falls short of the values by {approximately(residual - allowed)}"
            )
    require(
        set(certificate["policy"].items()) <= seen, "the policy takes an action that does not exist"
    )
    return bounds


def read_first_bounds(certificate: Any, first: Fraction, size: Fraction) -> Bounds:
    lower, upper = (exact_number(certificate[key], key) for key in ("lower", "upper"))
    require(lower + upper == 2 * first, "lower and upper must lie evenly around the first value")
    require(
        0 <= upper - lower <= WIDEST * size,
        "0 ≤ upper − lower ≤ 1e-9 of the largest value fails",
    )
    require(
        certificate["kind"] == ("exact" if lower == upper else "interval"),
        "kind must be exact iff lower = upper",
    )
    return Bounds(lower, upper)


def describe_mdp(certificate: Any, bounds: Bounds) -> str:
    model, policy, most = certificate["model"], certificate["policy"], 200
    criterion = f"discounted by {model['discount']}" if "discount" in model else "on average"
    choices = [f"  {json.dumps(choice, ensure_ascii=False)}" for choice in model["choices"][:most]]
    values = [
        (
            f"  {json.dumps(state, ensure_ascii=False)}: "
            f"{json.dumps(policy[state], ensure_ascii=False)}, {value}"
        )
        for state, value in list(certificate["values"].items())[:most]
    ]
    error = approximately((bounds.upper - bounds.lower) / 2)
    claim = (
        "is optimal, with exactly these"
        if bounds.lower == bounds.upper
        else f"and the optimum are within {error} of these"
    )
    return "\n".join(
        [
            (
                f"Model checked: an MDP, {criterion}, with {len(model['choices'])} choices "
                "(at most "
                f"{most} shown)"
            ),
            *choices,
            f"Valid: in every state, the certificate's policy {claim} values.",
            *values,
        ]
    )
