"""Any small model, by value iteration over every state and action. Nothing here imports gsqopt.

A model is a dict with the keys of a model file. Its holding cost is a price per customer.
"""

from fractions import Fraction
from itertools import product

import numpy as np


def number(data, key):
    return float(Fraction(str(data.get(key) or 0)))


class BruteForce:
    """The queue is cut at `level`, which must be too rare to matter."""

    def __init__(self, model, level=70):
        self.model, self.groups = model, model["groups"]
        self.lengths = np.arange(level + 1)
        own = [
            [
                (on, starting)
                for on in range(g["servers"] + 1)
                for starting in range(g["servers"] - on + 1 if number(g, "startup_time") else 1)
            ]
            for g in self.groups
        ]
        self.phases = list(product(*own))
        self.position = {phase: i for i, phase in enumerate(self.phases)}
        self.arrival_rate = number(model, "arrival_rate")
        self.service = np.array([self._service(phase) for phase in self.phases])
        self.cost = np.array([self._cost(phase) for phase in self.phases])
        self.endings = np.array([self._endings(phase) for phase in self.phases])
        self.clock = 1.1 * (self.arrival_rate + self.service.max() + self.endings.sum(1).max())

    def _service(self, phase):
        pairs = zip(phase, self.groups, strict=True)
        speeds = sorted(number(g, "service_rate") for (on, _), g in pairs for _ in range(on))
        return np.array([sum(speeds[::-1][:n]) for n in self.lengths], dtype=float)

    def _cost(self, phase):
        pairs = zip(phase, self.groups, strict=True)
        running = sum(sum(counts) * number(g, "cost") for counts, g in pairs)
        return running + self.model.get("holding_cost", 1) * self.lengths

    def _endings(self, phase):
        rates = np.zeros(len(self.phases))
        for k, (on, starting) in enumerate(phase):
            if starting:
                after = (*phase[:k], (on + 1, starting - 1), *phase[k + 1 :])
                rates[self.position[after]] = starting / number(self.groups[k], "startup_time")
        return rates

    def move(self, phase, totals):
        """The price of having that many on or starting, and the position of the new phase."""
        price, after = 0.0, []
        for (on, starting), total, g in zip(phase, totals, self.groups, strict=True):
            price += number(g, "startup_cost") * max(0, total - on - starting)
            price += number(g, "shutdown_cost") * max(0, on - total)
            on = min(on, total) if number(g, "startup_time") else total
            after.append((on, total - on))
        return price, self.position[tuple(after)]

    def optimum(self):
        choices = sorted({tuple(map(sum, phase)) for phase in self.phases})
        moves = np.array([[self.move(x, totals) for totals in choices] for x in self.phases])
        prices, targets = moves[:, :, :1], moves[:, :, 1].astype(int)
        return self._iterate(lambda resting: (prices + resting[targets]).min(axis=1))

    def cost_of(self, policy):
        """The policy takes n and the servers on and starting, and gives the totals."""
        moves = np.array(
            [
                [self.move(x, policy(n, *zip(*x, strict=True))) for n in self.lengths.tolist()]
                for x in self.phases
            ]
        )
        prices, targets = moves[:, :, 0], moves[:, :, 1].astype(int)
        return self._iterate(lambda resting: prices + resting[targets, self.lengths])

    def _iterate(self, react):
        resting = np.zeros(self.cost.shape)
        for _ in range(1_000_000):
            after = react(resting)
            gain = self.cost + self.arrival_rate * (np.c_[after[:, 1:], after[:, -1]] - resting)
            gain[:, 1:] += self.service[:, 1:] * (after[:, :-1] - resting[:, 1:])
            gain += self.endings @ after - self.endings.sum(1)[:, None] * resting
            if np.ptp(gain) <= 1e-10 * abs(gain.max()) + 1e-13:
                return gain.mean()
            resting += (gain - gain[0, 0]) / self.clock
        raise AssertionError("Value iteration did not settle.")


def random_startup_model(generator):
    groups = [
        {
            "servers": generator.randint(1, 2),
            "service_rate": generator.randint(2, 6),
            "cost": generator.randint(1, 9),
            "startup_time": generator.choice([0, 0.1, 0.5]),
            "startup_cost": generator.choice([0, 0.5, 3]),
            "shutdown_cost": generator.choice([0, 0, 1]),
        }
        for _ in range(generator.randint(1, 2))
    ]
    groups[0]["startup_cost"] += 0.25
    capacity = sum(g["servers"] * g["service_rate"] for g in groups)
    load = generator.choice([15, 30, 45])
    return {"arrival_rate": min(3, load * capacity / 100), "groups": groups}
