"""Makes a version 4 certificate: exact for a small model, and an interval otherwise."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from gsqopt import checker
from gsqopt.base import progress, size_caps
from gsqopt.engines.mdp.evaluation import FEW_STATES
from gsqopt.engines.mdp.exact import TooLong, exact_advantages, exact_values
from gsqopt.engines.results.certificate import Certificate, NotProved, checked
from gsqopt.engines.results.mdp import MDPSolution
from gsqopt.model.mdp import MDP
from gsqopt.quantities.quantity import exact, exact_text


def certify_mdp(solution: MDPSolution) -> Certificate:
    mdp = solution.mdp
    if mdp.transitions.nnz > (most := size_caps.MDP_TRANSITIONS.most):
        raise NotProved(f"the model has over {most:,} transitions")
    progress.announce(f"proof: {len(mdp.costs):,} choices")
    document = {
        "format": checker.FORMAT,
        "version": 4,
        "model": mdp.to_dict(),
        "policy": solution.policy,
    }
    for values, bias, error in _claims(solution):
        tables = (
            {"values": values}
            if mdp.discount is not None
            else {"values": values, "bias": _with_gain_added(mdp, values, bias)}
        )
        claim: dict[str, Any] = {"kind": "interval" if error else "exact"}
        claim |= {
            "lower": str(mdp.sign * values[0] - error),
            "upper": str(mdp.sign * values[0] + error),
        }
        for key, table in tables.items():
            claim[key] = {
                state: exact_text(mdp.sign * x) for state, x in zip(mdp.states, table, strict=True)
            }
        try:
            return checked(document | claim)
        except checker.Invalid as refusal:
            reason = str(refusal)
    raise NotProved(f"the checker refuses it ({reason})")


def _claims(solution: MDPSolution) -> Iterator[tuple[list[Fraction], list[Fraction], Fraction]]:
    """The values, the bias, and the error that is claimed for the values."""
    mdp, size = solution.mdp, float(abs(solution.costs).max() or abs(solution.mdp.costs).max())
    values, bias = (
        [exact(x) for x in table.tolist()] for table in (solution.costs, solution.bias_costs)
    )
    with suppress(TooLong):
        values, bias = exact_values(mdp, dict.fromkeys(solution.choices.tolist(), 1.0))
        if mdp.discount is not None:
            values = [h + g / (1 - exact(mdp.discount)) for g, h in zip(values, bias, strict=True)]
        yield values, bias, Fraction(0)
    for share in (1e-12, 4.9e-10) if len(mdp.states) <= FEW_STATES else (4.9e-10,):
        yield values, bias, Fraction(f"{share * size:.2g}") * Fraction(9, 10)


def _with_gain_added(mdp: MDP, gain: list[Fraction], bias: list[Fraction]) -> list[Fraction]:
    """A way to a worse gain may be cheap at first. Enough of the gain outweighs that."""
    if len(set(gain)) == 1:
        return bias
    pairs = exact_advantages(mdp, gain, bias)
    multiple = max(
        [0, *(math.ceil(-in_bias / in_gain) for in_gain, in_bias in pairs if in_gain > 0)]
    )
    return [h + multiple * g for g, h in zip(gain, bias, strict=True)]
