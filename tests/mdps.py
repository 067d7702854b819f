"""Textbook and random MDPs, and their values by brute force. None of it uses gsqopt."""

import random
from fractions import Fraction
from itertools import product

# Hillier and Lieberman's machine maintenance. Its payoffs are costs; all the others' are rewards.
MACHINE = [
    ("0", "nothing", "0", {"1": "7/8", "2": "1/16", "3": "1/16"}),
    ("1", "nothing", "1000", {"1": "3/4", "2": "1/8", "3": "1/8"}),
    ("1", "replace", "6000", {"0": "1"}),
    ("2", "nothing", "3000", {"2": "1/2", "3": "1/2"}),
    ("2", "overhaul", "4000", {"1": "1"}),
    ("2", "replace", "6000", {"0": "1"}),
    ("3", "replace", "6000", {"0": "1"}),
]
# Howard's toymaker.
TOYMAKER = [
    ("0", "no advertising", "6", {"0": "1/2", "1": "1/2"}),
    ("0", "advertising", "4", {"0": "4/5", "1": "1/5"}),
    ("1", "no research", "-3", {"0": "2/5", "1": "3/5"}),
    ("1", "research", "-5", {"0": "7/10", "1": "3/10"}),
]
# Howard's taxicab.
TAXICAB = [
    ("0", "cruise", "8", {"0": "1/2", "1": "1/4", "2": "1/4"}),
    ("0", "stand", "11/4", {"0": "1/16", "1": "3/4", "2": "3/16"}),
    ("0", "radio", "17/4", {"0": "1/4", "1": "1/8", "2": "5/8"}),
    ("1", "cruise", "16", {"0": "1/2", "2": "1/2"}),
    ("1", "stand", "15", {"0": "1/16", "1": "7/8", "2": "1/16"}),
    ("2", "cruise", "7", {"0": "1/4", "1": "1/4", "2": "1/2"}),
    ("2", "stand", "4", {"0": "1/8", "1": "3/4", "2": "1/8"}),
    ("2", "radio", "9/2", {"0": "3/4", "1": "1/16", "2": "3/16"}),
]
# Puterman's inventory.
INVENTORY = [
    ("0", "0", "0", {"0": "1"}),
    ("0", "1", "-1", {"0": "3/4", "1": "1/4"}),
    ("0", "2", "-2", {"0": "1/4", "1": "1/2", "2": "1/4"}),
    ("0", "3", "-5", {"1": "1/4", "2": "1/2", "3": "1/4"}),
    ("1", "0", "5", {"0": "3/4", "1": "1/4"}),
    ("1", "1", "0", {"0": "1/4", "1": "1/2", "2": "1/4"}),
    ("1", "2", "-3", {"1": "1/4", "2": "1/2", "3": "1/4"}),
    ("2", "0", "6", {"0": "1/4", "1": "1/2", "2": "1/4"}),
    ("2", "1", "-1", {"1": "1/4", "2": "1/2", "3": "1/4"}),
    ("3", "0", "5", {"1": "1/4", "2": "1/2", "3": "1/4"}),
]
# Puterman's Example 9.1.1.
MULTICHAIN = [
    ("0", "a1", "3", {"0": "1"}),
    ("0", "a2", "1", {"1": "1"}),
    ("1", "a1", "0", {"1": "1"}),
    ("1", "a2", "1", {"2": "1"}),
    ("2", "a1", "2", {"2": "1"}),
]
# pymdptoolbox's forest.
FOREST = [
    ("0", "wait", "0", {"0": "1/10", "1": "9/10"}),
    ("0", "cut", "0", {"0": "1"}),
    ("1", "wait", "0", {"0": "1/10", "2": "9/10"}),
    ("1", "cut", "1", {"0": "1"}),
    ("2", "wait", "4", {"0": "1/10", "2": "9/10"}),
    ("2", "cut", "2", {"0": "1"}),
]

VALUES = {  # the long-run average, and the total discounted by 0.9
    "machine": (MACHINE, [5000 / 3] * 4, [14948.554630, 16261.636453, 18635.472807, 19453.699167]),
    "toymaker": (TOYMAKER, [2] * 2, [22.197802, 12.307692]),
    "taxicab": (TAXICAB, [13.34453782] * 3, [121.653471, 135.306276, 122.836903]),
    "inventory": (INVENTORY, [2.20454545] * 4, [17.531810, 21.721254, 25.444156, 27.531810]),
    "multichain": (MULTICHAIN, [3, 2, 2], [30, 19, 20]),
    "forest": (FOREST, [3.24] * 3, [26.244, 29.484, 33.484]),
}


def choices(rows):
    keys = "state", "action", "cost" if rows is MACHINE else "reward", "next"
    return [dict(zip(keys, row, strict=True)) for row in rows]


def random_choices(seed, scale=1):
    """Few successors make several classes and periods common, and small costs make ties so."""
    generator = random.Random(seed)
    size, found = generator.randint(1, 5), []
    for state in range(size):
        for action in range(generator.randint(1, 3)):
            following = generator.sample(range(size), min(size, generator.choice([1, 1, 2, 3])))
            weights = {str(s): generator.randint(1, 4) for s in following}
            found.append(
                {
                    "state": str(state),
                    "action": f"a{action}",
                    "reward" if seed % 2 else "cost": generator.randint(-3, 6) * scale,
                    "next": {s: Fraction(w, sum(weights.values())) for s, w in weights.items()},
                }
            )
    return found


def values_of(taken, discount):
    """In fractions, of one choice for each state. The average is the limit of the discounted."""
    beta = 1 - Fraction(1, 10**60) if discount is None else Fraction(str(discount))
    states = [choice["state"] for choice in taken]
    rows = [
        [(s == choice["state"]) - beta * Fraction(choice["next"].get(s, 0)) for s in states]
        + [Fraction(choice.get("cost", choice.get("reward")))]
        for choice in taken
    ]
    for i in range(len(rows)):
        pivot = [x / rows[i][i] for x in rows[i]]
        rows = [[x - row[i] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    share = 1 - beta if discount is None else 1
    return {state: row[-1] * share for state, row in zip(states, rows, strict=True)}


def by_state(listed):
    states = dict.fromkeys(choice["state"] for choice in listed)
    return [[choice for choice in listed if choice["state"] == state] for state in states]


def best_values(listed, discount):
    """By trying every policy."""
    tables = [values_of(taken, discount) for taken in product(*by_state(listed))]
    best = max if "reward" in listed[0] else min
    return {state: best(table[state] for table in tables) for state in tables[0]}


def policy_values(listed, policy, discount):
    return values_of([c for c in listed if policy[c["state"]] == c["action"]], discount)
