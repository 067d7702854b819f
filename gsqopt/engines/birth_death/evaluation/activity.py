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

    service: Floats  # the rate at which customers leave, served or not
    running: Floats  # the cost of the servers that are on, and of the customers who are lost
    busy: Floats  # the servers that have a customer


def activity(queue: Queue, policy: Policy, level: int) -> Activity:
    """Servers that are on without a customer are paid for; customers take the fastest."""
    rates, means = queue.service_rates, policy.mean_actions
    service = policy.by_state(np.einsum("nk,k", means, rates), level)
    on = policy.by_state(means.sum(axis=1, dtype=float), level)
    states = np.arange(level + 1)
    busy = np.minimum(on, states)

    def at_work(actions: Ints, customers: Ints) -> Ints:
        return fill_in_order(actions, customers, queue.speed_order)

    if (idle := states[on > states]).size:
        size_caps.POLICY_CELLS.check(len(idle) * len(rates), "The policy")
        service[idle] = at_work(policy.at(idle), idle) @ rates
    for mix in policy.mixtures:
        working = np.array(mix.shares) @ at_work(np.array(mix.actions), states[[mix.state]])
        service[mix.state], busy[mix.state] = working @ rates, working.sum()
    running = policy.by_state(policy.mean_of(queue.running_cost), level)
    waiting = states - busy
    service += queue.abandon_rate * waiting
    return Activity(service, running + queue.loss_cost(states, waiting), busy)


def draw_chances(queue: Queue, mixture: Mixture) -> Floats:
    """The chance of each action, if one is drawn whenever the queue enters the state.

    A faster action leaves the state sooner, so it needs more draws for its share of the time. In a
    full room, an arrival who is turned away brings a new draw too.
    """
    working = fill_in_order(np.array(mixture.actions), np.array([mixture.state]), queue.speed_order)
    departures = queue.abandon_rate * mixture.state + Fleet.of(queue).service_rate(working)
    weights = np.array(mixture.shares) * (queue.arrival_rate + departures)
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
