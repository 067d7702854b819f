"""The few changes to a policy that are worth most, each priced by evaluating it."""

import math

import numpy as np

from gsqopt.base.arrays import Ints
from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.results.gap import Change, Regret
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue

_TRIED, _KEPT, _GROUPS_NAMED = 6, 3, 4


def advise(studied: Evaluation, optimal: Policy, parts: Regret) -> tuple[Change, ...]:
    """A change covers a run of states in which the same groups are over- or under-used."""
    queue, policy = studied.queue, studied.policy
    starts = np.union1d(policy.starts, optimal.starts)
    own, best = policy.at(starts), optimal.at(starts)
    direction = np.sign(best - own)
    firsts = np.flatnonzero(np.append(True, (direction[1:] != direction[:-1]).any(axis=1)))
    ends = [*firsts[1:].tolist(), len(starts)]
    worth = np.add.reduceat(np.append(parts.by_state, parts.tail), starts[firsts])

    changes = []
    for run in np.argsort(-worth)[:_TRIED]:
        rows = slice(firsts[run], ends[run])
        first, last = int(starts[rows.start]), None
        if rows.stop < len(starts):
            last = int(starts[rows.stop]) - 1
        actions = own.copy()
        actions[rows] = best[rows]
        end = math.inf if last is None else last
        kept = [mixture for mixture in policy.mixtures if not first <= mixture.state <= end]
        changed = Evaluation(queue, Policy.from_arrays(starts, actions).changed({}, kept))
        saving = studied.cost - changed.cost
        harmless = all(changed.meets(limit) for limit in queue.limits if studied.meets(limit))
        if saving > 1e-12 * studied.variable_cost and harmless:
            words = f"{_when(first, last)}, {_what(queue, direction[rows.start], best[rows])}"
            changes.append(Change(first, last, words, saving, changed.policy))
    return tuple(sorted(changes, key=lambda change: -change.saving)[:_KEPT])


def _when(first: int, last: int | None) -> str:
    if last is None:
        return f"at {first} or more customers"
    if first == last:
        return f"at {first} customer{'' if first == 1 else 's'}"
    return f"at {first} to {last} customers"


def _what(queue: Queue, direction: Ints, actions: Ints) -> str:
    steps = []
    for k in np.flatnonzero(direction):
        name, fewest, most = queue.names[k], actions[:, k].min(), actions[:, k].max()
        count = str(most) if fewest == most else f"{fewest} to {most}"
        if not most:
            steps.append(f"keep {name} off")
        elif direction[k] < 0:
            steps.append(f"run only {count} of {name}")
        else:
            steps.append(f"run {count} of {name}")
    if len(steps) > _GROUPS_NAMED:
        steps[_GROUPS_NAMED - 1 :] = [f"change {len(steps) - _GROUPS_NAMED + 1} other groups"]
    return " and ".join(steps)
