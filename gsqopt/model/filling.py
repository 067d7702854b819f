"""Policies that hand customers to the groups in some order."""

from collections.abc import Sequence

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.arrays import Ints
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue


def fill(room: Ints, customers: Ints) -> Ints:
    """Per row, give one customer to each server, column by column, until either runs out."""
    taken_before = room.cumsum(axis=-1) - room
    return np.asarray(np.minimum(np.maximum(customers[:, None] - taken_before, 0), room))


def fill_in_order(room: Ints, customers: Ints, order: Sequence[int]) -> Ints:
    """`fill`, taking the columns in the given order."""
    size_caps.POLICY_CELLS.check(len(customers) * len(order), "The policy")
    return fill(room[..., list(order)], customers)[:, np.argsort(order)]


def one_per_customer(queue: Queue, order: Sequence[int]) -> Policy:
    return threshold_policy(queue, [1] * len(order), order)


def threshold_policy(
    queue: Queue, thresholds: Sequence[int | None], order: Sequence[int]
) -> Policy:
    """Each group may work from its threshold on (None: never), filled in the given order."""
    latest = max((n for n in thresholds if n is not None), default=0)
    size_caps.POLICY_STATES.check(latest, "The policy")
    never = max(latest, queue.total_servers) + 1
    opens = np.array([never if n is None else n for n in thresholds])
    states = np.union1d(np.arange(queue.total_servers + 1), opens[opens < never])
    size_caps.POLICY_CELLS.check(len(states) * len(opens), "The policy")
    room = np.where(states[:, None] >= opens, queue.servers.astype(np.int32), 0)
    return Policy.from_arrays(states, fill_in_order(room, states, order))
