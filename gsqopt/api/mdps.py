"""Pricing policies for an MDP."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from gsqopt.base.arrays import Floats
from gsqopt.base.errors import InputError, shown
from gsqopt.engines.results.mdp import MDPAudit, MDPSolution
from gsqopt.files.mdps import read_mdp_policy
from gsqopt.files.tables import is_frame, within
from gsqopt.model.choices import ROUNDING
from gsqopt.model.mdp import MDP
from gsqopt.quantities.quantity import read_number
from gsqopt.questions.audit import audit_mdp


def audit_policies(mdp: MDP, policies: Any) -> MDPAudit:
    """One policy, a list of them, or a mapping from names to them."""
    if policies is None:
        raise InputError("An MDP has no built-in rules. Give a policy: each state's action.")
    if isinstance(policies, Mapping) and not set(map(str, policies)) & set(mdp.states):
        named = list(policies.items())
    elif isinstance(policies, list | tuple) and all(map(_is_a_whole_policy, policies)):
        named = [(None, policy) for policy in policies]
    else:
        named = [(None, policies)]
    if not named:
        raise InputError("There are no policies to audit.")
    found = []
    for name, given in named:
        name = name or (fspath(given) if isinstance(given, str | PathLike) else "policy")
        found.append((name, _chances(mdp, given)))
    return audit_mdp(mdp, found)


def _is_a_whole_policy(given: Any) -> bool:
    """Rather than one action, in a list that has one for each state."""
    is_a_file = isinstance(given, str | PathLike) and ("." in fspath(given) or given == "-")
    return (
        is_a_file
        or is_frame(given)
        or isinstance(given, Mapping | MDPSolution | list | tuple | np.ndarray)
    )


def _chances(mdp: MDP, given: Any) -> Floats:
    """Of each choice in its state. A state with only one action needs no mention."""
    if isinstance(given, str | PathLike) or is_frame(given):
        with within(given):
            return _chances(mdp, read_mdp_policy(given))
    if isinstance(given, MDPSolution):
        given = given.policy
    if isinstance(given, list | tuple | np.ndarray) and len(given) == len(mdp.states):
        given = dict(zip(mdp.states, given, strict=True))
    if not isinstance(given, Mapping):
        raise InputError(f"policy {shown(given)} is not usable. Map each state to its action.")
    chances = np.zeros(len(mdp.costs))
    for state, own in given.items():
        for action, chance in own.items() if isinstance(own, Mapping) else [(own, 1)]:
            chances[mdp.choice(state, action)] = read_number(
                chance, "a probability", "plain", zero_allowed=True
            )
    alone = mdp.firsts[np.bincount(mdp.state_of) == 1]
    chances[alone] = np.where(chances[alone], chances[alone], 1)
    totals = np.bincount(mdp.state_of, chances)
    for state in np.flatnonzero(abs(totals - 1) > ROUNDING):
        fault = f"probabilities sum to {totals[state]:g}" if totals[state] else "action is missing"
        raise InputError(f"in state {shown(mdp.states[state])}, the policy's {fault}.")
    return np.asarray(chances / totals[mdp.state_of])
