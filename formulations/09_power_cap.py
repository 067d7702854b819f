# %% [markdown]
# # 9. A power cap
#
# A server of group $k$ draws $w_k$ kilowatts, and the building's fuse blows above $W$. So every
# action must satisfy $w \cdot m \le W$. That is one more row in the integer program of lesson 4,
# but it costs us the property that made that program easy.

# %%
from itertools import product

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

arrival_rate = 10
servers = np.array([3, 4, 3])  # fast, medium, slow
rates = np.array([6, 4, 2])
costs = np.array([7, 8, 5])
power, cap = np.array([5, 3, 2]), 12

groups = gsqopt.example("example2").groups
use = {group.name: int(kilowatts) for group, kilowatts in zip(groups, power, strict=True)}
queue = gsqopt.Queue(10, groups, budgets=[{"name": "power", "at_most": cap, "per_server": use}])
optimum = gsqopt.solve(queue)

# %% [markdown]
# ## The relaxation is no longer integral
#
# The program is now a knapsack whose items differ in size. Its relaxation fills the last kilowatts
# with part of a server. Rounding that down is not optimal either.


# %%
def best_action(n, integer):
    m = cp.Variable(3, integer=integer)
    rows = [m >= 0, m <= servers, cp.sum(m) <= n, power @ m <= cap]
    cp.Problem(cp.Minimize((costs - rates * optimum.factors[n]) @ m), rows).solve(solver="HIGHS")
    return m.value.round(6) + 0


for n in 3, 6, 12:
    print(f"n = {n}: relaxed {best_action(n, False).round(2)}, whole {best_action(n, True)}")
    assert tuple(best_action(n, True)) == optimum.policy(n)
assert tuple(np.floor(best_action(12, False))) != optimum.policy(12)

# %% [markdown]
# ## Three programs for three different problems
#
# The textbook LP of lesson 5 has a variable $x(n, m)$ for each state and action. There are three
# ways to tell it of the cap.
#
# 1. **At every moment.** Leave out the actions that break it.
# 2. **On average in each state.** Ask that $\sum_m (w \cdot m)\, x(n, m) \le W \sum_m x(n, m)$.
#    This is what the compact LP can say, and it is the relaxation above.
# 3. **On average over time.** Ask that $\sum_{n, m} (w \cdot m)\, x(n, m) \le W$. This is a limit,
#    as in lesson 8.
#
# Each allows everything that the one before allows, so the costs can only fall.

# %%
N = 80  # far enough for this model that the dropped tail does not show
every_action = list(product(*(range(most + 1) for most in servers)))
pairs = np.array([(n, *m) for n in range(N + 1) for m in every_action if sum(m) <= n])
state, action = pairs[:, 0], pairs[:, 1:]
in_state, drawn = state == np.arange(N + 1)[:, None], action @ power

x = cp.Variable(len(pairs), nonneg=True)
cuts = (in_state[1:] * (action @ rates) - arrival_rate * in_state[:-1]) @ x == 0


def solved(row):
    """The cost, and the share of time at each number of kilowatts."""
    problem = cp.Problem(cp.Minimize((state + action @ costs) @ x), [cuts, cp.sum(x) == 1, row])
    return problem.solve(solver="HIGHS"), np.bincount(drawn, x.value)


answers = {
    "at every moment": solved(x[drawn > cap] == 0),
    "on average in each state": solved((in_state * (drawn - cap)) @ x <= 0),
    "on average over time": solved(drawn @ x <= cap),
}
for name, (cost, shares) in answers.items():
    print(f"{name:25} cost {cost:.4f}, over the cap {shares[cap + 1 :].sum():.0%} of the time")

hard, by_state, overall = (cost for cost, _ in answers.values())
assert hard > by_state > overall
assert np.isclose(hard, optimum.cost, rtol=1e-6)

_, axes = plt.subplots(3, sharex=True, sharey=True, layout="constrained")
for ax, (name, (_, shares)) in zip(axes, answers.items(), strict=True):
    ax.bar(range(len(shares)), shares)
    ax.axvline(cap + 0.5, color="C3", linestyle="--")
    ax.set(title=f"The cap holds {name}", ylabel="share of time")
axes[-1].set(xlabel="kilowatts")
plt.show()

# %% [markdown]
# Only the first keeps the fuse whole. The second meets its rows by switching between an action
# below the cap and one above it. The third suits an electricity bill, which adds up over time. Here
# it does not even bind, although the fuse would blow. In gsqopt the first is one of the `budgets`,
# and its LP has only the actions that are allowed.
#
# ## Exercises
#
# 1. What is the highest arrival rate that this cap can serve? Compare it with the relaxation's.
# 2. Without a cap, a group that has started never loses a server at a long queue. Follow the fast
#    group as $n$ grows. Why does it differ here?
# 3. A cap on the mean has a shadow price. What is one more kilowatt of the hard cap worth, at
#    $W = 11, 12, \dots, 15$? Could one price stand for it?
