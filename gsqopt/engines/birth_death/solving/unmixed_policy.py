"""A search for the cheapest policy that meets the limits without mixing. It proves nothing."""

from collections.abc import Iterable, Iterator
from itertools import islice, product

import numpy as np

from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.birth_death.fleet import Fleet
from gsqopt.model.policy import Action, Policy
from gsqopt.model.queue import Queue
from gsqopt.quantities.polynomial import first_state

_MOST_EVALUATIONS = 1500
_MOST_STATE_VISITS = 5_000_000
_STATES_SEARCHED = 24


def best_unmixed(queue: Queue, mixed: Policy, others: Iterable[Policy]) -> Evaluation | None:
    """Round the mixed states every way, then change one state at a time while that helps."""
    if not mixed.mixtures:
        return Evaluation(queue, mixed)
    seen: dict[Policy, tuple[float, float]] = {}
    budget = min(_MOST_EVALUATIONS, _MOST_STATE_VISITS // (mixed.last_change + mixed.actions.size))

    def score(policy: Policy) -> tuple[float, float]:
        if policy not in seen:
            seen[policy] = _breach_and_cost(Evaluation(queue, policy))
        return seen[policy]

    states = [mixture.state for mixture in mixed.mixtures]
    choices = islice(product(*(mixture.actions for mixture in mixed.mixtures)), 64)
    roundings = [mixed.changed(dict(zip(states, choice, strict=True))) for choice in choices]
    starts = sorted([*roundings, *others, *_holding_back(queue, mixed.last_change)], key=score)
    likely = _likely_states(Evaluation(queue, mixed), states)
    for policy in starts:
        while len(seen) < budget:
            nearby = islice(_neighbours(queue, policy, likely), budget - len(seen))
            better = min([policy, *nearby], key=score)
            if better is policy:
                break
            policy = better
    best = min(seen, key=score)
    return None if score(best)[0] else Evaluation(queue, best)


def _holding_back(queue: Queue, longest: int) -> list[Policy]:
    """With patience, servers are saved by serving nobody below some length: the least that does."""
    if not queue.patience:
        return []

    def serving_from(length: int) -> Policy:
        return Policy({queue.total_servers + length: queue.fastest_action.tolist()})

    def saves_enough(length: int) -> bool:
        broken = Evaluation(queue, serving_from(length)).limits_broken()
        return length >= longest or not any(limit.is_on_servers for limit in broken)

    return [serving_from(first_state(saves_enough))]


def _breach_and_cost(evaluation: Evaluation) -> tuple[float, float]:
    if not evaluation.stable:
        return np.inf, np.inf
    broken = evaluation.limits_broken()
    return sum(evaluation.limit_value(limit) / limit.bound - 1 for limit in broken), evaluation.cost


def _likely_states(evaluation: Evaluation, mixed_states: list[int]) -> list[int]:
    """The mixed states, their neighbours, and then the most probable states."""
    near = [n + step for step in (0, 1, -1, 2, -2) for n in mixed_states]
    probable = np.argsort(-evaluation.distribution(evaluation.policy.last_change)).tolist()
    return [n for n in dict.fromkeys(near + probable) if n > 0][:_STATES_SEARCHED]


def _neighbours(queue: Queue, policy: Policy, states: list[int]) -> Iterator[Policy]:
    for n in states:
        for action in _nearby_actions(queue, policy, n):
            if action != policy(n) and Fleet.of(queue).allows(np.array(action), n):
                yield policy.changed({n: action})


def _nearby_actions(queue: Queue, policy: Policy, n: int) -> Iterator[Action]:
    """The actions of the adjacent states; one server more, one fewer, or one swapped."""
    yield from (policy(n - 1), policy(n + 1))
    action = policy(n)
    on = [k for k in queue.c_mu_order if action[k]][-3:]
    off = [k for k in queue.c_mu_order if action[k] < queue.groups[k].servers][:3]
    for stop, start in product([None, *on], [None, *off]):
        yield tuple(m - (k == stop) + (k == start) for k, m in enumerate(action))
