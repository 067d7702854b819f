"""What the servers do in each state under a policy."""

from typing import NamedTuple

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.arrays import Floats, Ints
from gsqopt.engines.birth_death.fleet import Fleet
from gsqopt.model.filling import fill_in_order
from gsqopt.model.policy import Mixture, Policy
from gsqopt.model.queue import Queue


class Activity(NamedTuple):
    """What a policy does in each state 0..N."""

    service: Floats  # the rate at which customers leave
    running: Floats  # the cost of the servers that are on
    busy: Floats  # the servers that have a customer


def activity(queue: Queue, policy: Policy, level: int) -> Activity:
    """Servers that are on without a customer are paid for; customers take the fastest."""
    fleet, means = Fleet.of(queue), policy.mean_actions
    service = policy.by_state(fleet.service_rate(means), level)
    on = policy.by_state(means.sum(axis=1, dtype=float), level)
    states = np.arange(level + 1)
    busy = np.minimum(on, states)

    def at_work(actions: Ints, customers: Ints) -> Ints:
        return fill_in_order(actions, customers, queue.speed_order)

    if (idle := states[on > states]).size:
        size_caps.POLICY_CELLS.check(len(idle) * len(fleet.rates), "The policy")
        service[idle] = fleet.service_rate(at_work(policy.at(idle), idle))
    for mix in policy.mixtures:
        working = np.array(mix.shares) @ at_work(np.array(mix.actions), states[[mix.state]])
        service[mix.state], busy[mix.state] = fleet.service_rate(working), working.sum()
    return Activity(service, policy.by_state(fleet.running_cost(means), level), busy)


def draw_chances(queue: Queue, mixture: Mixture) -> Floats:
    """The chance of each action, if one is drawn whenever the queue enters the state.

    A faster action leaves the state sooner, so it needs more draws for its share of the time.
    """
    working = fill_in_order(np.array(mixture.actions), np.array([mixture.state]), queue.speed_order)
    weights = np.array(mixture.shares) * (
        queue.arrival_rate + Fleet.of(queue).service_rate(working)
    )
    return np.asarray(weights / weights.sum())


class ActionDraws(NamedTuple):
    """On entering state n, the policy takes `actions[i, n]` with probability `chances[i, n]`."""

    actions: Ints
    chances: Floats
    fastest_first: list[tuple[int, float]]  # each group's position and service rate


def action_draws(queue: Queue, policy: Policy, last: int) -> ActionDraws:
    most = max((len(mixture.actions) for mixture in policy.mixtures), default=1)
    size_caps.POLICY_CELLS.check(most * (last + 1) * len(queue.groups), "The policy")
    actions = np.array([policy.at(np.arange(last + 1))] * most)
    chances = np.zeros((most, last + 1))
    chances[0] = 1
    for mixture in policy.mixtures:
        if mixture.state <= last:
            drawn = slice(len(mixture.actions)), mixture.state
            actions[drawn], chances[drawn] = mixture.actions, draw_chances(queue, mixture)
    speeds = [(k, queue.groups[k].service_rate) for k in queue.speed_order]
    return ActionDraws(actions, chances, speeds)
