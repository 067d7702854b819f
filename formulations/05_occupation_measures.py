# %% [markdown]
# # 5. The occupation-measure LP
#
# The cost $\sum_n \pi(n) (h(n) + d(n) \cdot c)$ multiplies two unknowns, the distribution and the
# policy. One change of variables makes it linear: let $x(n, m)$ be the long-run share of time spent
# in state $n$ *and* taking action $m$. This is the **occupation measure**.
#
# What makes a non-negative $x$ the measure of some policy? It sums to one, and the queue falls from
# $n$ to $n - 1$ as often as it rises the other way. We call that equation **cut** $n$. For a queue
# that moves one step at a time, the cuts are equivalent to the usual balance equations.
#
# ## The textbook form
#
# $$\min \sum_{n, m} (h(n) + m \cdot c)\, x(n, m) \quad \text{subject to} \quad
# \sum_m (m \cdot \mu)\, x(n, m) = \lambda \sum_m x(n - 1, m), \quad \sum_{n, m} x(n, m) = 1.$$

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

N = 40  # arrivals are turned away here; lesson 7 is about when this is safe
states = np.arange(N + 1)

every_action = list(product(*(range(most + 1) for most in servers)))
pairs = np.array([(n, *m) for n in states for m in every_action if sum(m) <= n])
state, action = pairs[:, 0], pairs[:, 1:]
in_state = state == states[:, None]  # row n picks out the variables of state n

x = cp.Variable(len(pairs), nonneg=True)
cuts = (in_state[1:] * (action @ rates)) @ x == arrival_rate * in_state[:-1] @ x
textbook = cp.Problem(cp.Minimize((state + action @ costs) @ x), [cuts, cp.sum(x) == 1])
textbook.solve(solver="HIGHS")  # a simplex solver, so that the answer is a corner

print(f"{x.size} variables, cost {textbook.value:.6f}")
for j in np.flatnonzero(x.value > 1e-3):
    print(f"n = {state[j]}: action {action[j]} for {x.value[j]:.2%} of the time")

# %% [markdown]
# The LP may mix actions in a state, but it does not. A corner has at most $N + 1$ positive
# variables, one for each equation. If the queue visits all $N + 1$ states, each takes exactly one.
#
# ## The compact form
#
# There are up to $\prod_k (M_k + 1)$ actions in a state: $4^{50}$ for 50 groups of three. Yet the
# LP uses $x$ only through two sums,
#
# $$p(n) = \sum_m x(n, m), \qquad y(n, k) = \sum_m m_k\, x(n, m).$$
#
# The ratio $y(n, \cdot) / p(n)$ is the average action in state $n$. By lesson 4, the averages of
# actions are exactly the points of the polytope $0 \le m \le M$, $\sum_k m_k \le n$. Multiply its
# inequalities by $p(n)$, and they are linear in $p$ and $y$. Nothing has been relaxed.

# %%
p = cp.Variable(N + 1, nonneg=True)
y = cp.Variable((N + 1, 3), nonneg=True)
constraints = [
    y[1:] @ rates == arrival_rate * p[:-1],  # cuts
    cp.sum(p) == 1,
    y <= cp.outer(p, servers),  # group sizes
    cp.sum(y, axis=1) <= cp.multiply(states, p),  # a customer for every server
]
compact = cp.Problem(cp.Minimize(states @ p + cp.sum(y @ costs)), constraints)
compact.solve(solver="HIGHS")
print(f"{p.size + y.size} variables, cost {compact.value:.6f}")

shown = states[:14]
policy = y.value[shown] / p.value[shown, None]

queue = gsqopt.example("example2")
optimum = gsqopt.solve(queue, "lp")
assert np.allclose([textbook.value, compact.value], optimum.cost, rtol=1e-6)
assert np.allclose(policy, [optimum.policy(n) for n in shown], atol=1e-3)

# %%
_, (above, below) = plt.subplots(2, sharex=True)
above.bar(shown, p.value[shown], color="grey")
above.set(ylabel="p(n)")
for k, name in enumerate(["fast", "medium", "slow"]):
    below.bar(shown, policy[:, k], bottom=policy[:, :k].sum(axis=1), label=name)
below.set(xlabel="customers, n", ylabel="y(n, k) / p(n)")
below.legend()
plt.show()

# %% [markdown]
# We stopped reading the policy at 13 customers. Lesson 7 shows why.
#
# ## Exercises
#
# 1. Sum the cuts. What does the result say about $\sum_{n, k} \mu_k\, y(n, k)$?
# 2. Change the holding cost to $n^2 / 2$. Is the program still linear? When does the medium group
#    start now?
# 3. Only two medium servers can be staffed. Add that as a constraint. What does it cost? Does the
#    same kind of row keep the power at or below 2,400 W, if the servers draw 700, 400 and 250 W?
