"""Expected values from first principles, in exact fractions. Nothing here imports gsqopt."""

from fractions import Fraction
from itertools import product
from typing import NamedTuple


class Model(NamedTuple):
    arrival_rate: Fraction
    servers: tuple
    rates: tuple
    costs: tuple
    holding: tuple = (0, 1)  # a polynomial of degree at most 2, lowest degree first

    def h(self, n):
        return sum(a * n**k for k, a in enumerate(self.holding))

    def service(self, n, action):
        speeds = [rate for on, rate in zip(action, self.rates, strict=True) for _ in range(on)]
        return sum(sorted(speeds, reverse=True)[:n])

    def running(self, action):
        return sum(on * cost for on, cost in zip(action, self.costs, strict=True))

    def actions(self, n):
        return [m for m in product(*(range(most + 1) for most in self.servers)) if sum(m) <= n]


def distribution(model, table):
    """π over the table's states, and the tail's ratio. The last action holds for ever."""
    weights = [Fraction(1)]
    for n in range(1, len(table)):
        rate = model.service(n, table[n])
        weights = [*weights, weights[-1] * model.arrival_rate / rate] if rate else [0] * n + [1]
    r = Fraction(model.arrival_rate) / model.service(len(table), table[-1])
    total = sum(weights) + weights[-1] * r / (1 - r)
    return [w / total for w in weights], r


def cost(model, table):
    """The average cost, or None if the policy is unstable."""
    table = [*table, *[table[-1]] * (sum(table[-1]) + 1 - len(table))]
    if model.service(len(table), table[-1]) <= model.arrival_rate:
        return None
    pi, r = distribution(model, table)
    last, (_, b, c) = len(table) - 1, (*model.holding, 0)[:3]
    tail = (model.h(last) + model.running(table[-1])) * r / (1 - r)
    tail += (b + 2 * c * last) * r / (1 - r) ** 2 + c * r * (1 + r) / (1 - r) ** 3
    return sum(p * (model.h(n) + model.running(table[n])) for n, p in enumerate(pi)) + pi[-1] * tail


def factors(model, table, last):
    """G(0..last) by the paper's Lemma 1, which is sound in exact arithmetic."""
    average, values = cost(model, table), [Fraction(0)]
    for n in range(last):
        action = table[min(n, len(table) - 1)]
        gain = average - model.h(n) - model.running(action)
        values.append((model.service(n, action) * values[-1] + gain) / model.arrival_rate)
    return values


def brute_force(model, level):
    """The least cost over every policy that runs all servers past `level`."""
    tables = product(*(model.actions(n) for n in range(level + 1)))
    return min(cost(model, [*table, model.servers]) for table in tables)


def threshold_table(model, thresholds, order, length):
    table = []
    for n in range(length):
        action = [0] * len(order)
        for k in order:
            action[k] = min(model.servers[k], n - sum(action)) if n >= thresholds[k] else 0
        table.append(tuple(action))
    return table


def tiny_model(generator):
    """Two single servers, priced so that both run from 4 customers at the latest."""
    while True:
        rates = generator.randint(1, 6), generator.randint(1, 6)
        costs = generator.randint(0, 4), generator.randint(0, 4)
        load = Fraction(generator.randint(2, 9), 10)
        holding = generator.choice([(0, 1), (-3, 2), (0, 1, 1), (1, 0, Fraction(1, 2))])
        model = Model(load * sum(rates), (1, 1), rates, costs, holding)
        # G(n) is at least the rise in h over the spare capacity, plus the lowest c/μ.
        ratios = [Fraction(c, mu) for c, mu in zip(costs, rates, strict=True)]
        if model.h(4) - model.h(1) > (1 - load) * sum(rates) * (max(ratios) - min(ratios)):
            return model


def random_model(generator, most_groups=4):
    count = generator.randint(1, most_groups)
    servers = tuple(generator.randint(1, 4) for _ in range(count))
    rates = tuple(Fraction(generator.randint(5, 70), 10) for _ in range(count))
    costs = tuple(Fraction(generator.randint(0, 60), 10) for _ in range(count))
    capacity = sum(m * rate for m, rate in zip(servers, rates, strict=True))
    load = Fraction(generator.choice([5, 20, 50, 80, 95, 99]), 100)
    holding = generator.choice([(0, 1), (2, 3), (0, 0, Fraction(1, 2))])
    return Model(load * capacity, servers, rates, costs, holding)


def random_table(generator, model, length=14):
    """Any actions at all, idle servers and unserved states included, then a stable one."""
    table = [tuple(generator.randint(0, m) for m in model.servers) for _ in range(length)]
    stable = table[-1] if cost(model, table) is not None else model.servers
    return [*table, *[stable] * (sum(model.servers) + 1)]
