# %% [markdown]
# # 6. Duality, and policy iteration as pivoting
#
# Write the textbook LP of lesson 5 as $\min f \cdot x$ subject to $Ax = b$, $x \ge 0$. Row 0 says
# that $x$ sums to one, and row $n$ is cut $n$. So $b = (1, 0, \dots, 0)$, and the column of the
# pair $(n, m)$ has three entries: $1$ in row 0, $m \cdot \mu$ in row $n$ and $-\lambda$ in row
# $n + 1$. The last state $N$ has no row $N + 1$, since arrivals there are turned away.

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
N = 40

every_action = list(product(*(range(most + 1) for most in servers)))
pairs = np.array([(n, *m) for n in range(N + 1) for m in every_action if sum(m) <= n])
state, action = pairs[:, 0], pairs[:, 1:]

row = np.arange(N + 1)[:, None]
A = (row == 0) + (row == state) * (action @ rates) - (row == state + 1) * arrival_rate
b = np.eye(N + 1)[0]
f = state + action @ costs

# %% [markdown]
# ## The dual is the Bellman inequality
#
# Name the dual variables $\eta$ for row 0 and $G(n)$ for row $n$. The dual, $\max b \cdot w$
# subject to $A^\top w \le f$, then reads
#
# $$\max \eta \quad \text{subject to} \quad
# \eta \le h(n) + m \cdot c + \lambda G(n+1) - (m \cdot \mu)\, G(n) \quad \text{for all } n, m.$$
#
# With no row $N + 1$, read $G(N + 1) = 0$: a customer who is turned away costs nothing.
#
# This is the Poisson equation of lesson 3, as an inequality over every action. By complementary
# slackness it is tight for the actions that the optimal policy uses. So the names are earned: the
# duals *are* the optimal cost and the realization factors.

# %%
w = cp.Variable(N + 1)
bellman = A.T @ w <= f
cp.Problem(cp.Maximize(b @ w), [bellman]).solve(solver="HIGHS")

optimum = gsqopt.solve(gsqopt.example("example2"))
print(f"η = {w.value[0]:.6f}, G(1..5) = {w.value[1:6].round(4)}")
assert np.isclose(w.value[0], optimum.cost, rtol=1e-6)
assert np.allclose(w.value[1:9], optimum.factors[1:9], rtol=1e-4)

# %% [markdown]
# ## A policy is a basis
#
# A policy picks one column for each state: $N + 1$ columns for $N + 1$ rows. With $A_d$ for those
# columns, each step of the simplex method has a name that you already know.
#
# | Simplex method | Policy iteration |
# |---|---|
# | basic solution, $A_d\, x = b$ | stationary distribution |
# | multipliers, $A_d^\top w = f_d$ | Poisson equation for $\eta$ and $G$ |
# | reduced cost, $f - A^\top w$ | an action's index sum, less the current action's |
# | lowest reduced cost in a state | the integer program of lesson 4 |
#
# A column that enters always pushes out the column of its own state, since every state that is
# visited needs one. The simplex method swaps one column a step. Policy iteration swaps the best
# column of *every* state at once, which is called **block pivoting**.

# %%
columns_of = [np.flatnonzero(state == n) for n in range(N + 1)]


def pivot_to_the_optimum(columns_per_step):
    """The cost after each step, and the last basis."""
    basis = np.array([own[np.argmax(action[own] @ rates)] for own in columns_of])  # fastest first
    history = []
    while True:
        multipliers = np.linalg.solve(A[:, basis].T, f[basis])
        history.append(multipliers[0])
        reduced = f - A.T @ multipliers
        best = np.array([own[reduced[own].argmin()] for own in columns_of])
        entering = [j for j in best[reduced[best].argsort()] if reduced[j] < -1e-9]
        if not entering:
            return np.array(history), basis
        for j in entering[:columns_per_step]:
            basis[state[j]] = j


simplex, _ = pivot_to_the_optimum(1)
block, basis = pivot_to_the_optimum(N + 1)
print(f"{len(simplex) - 1} single pivots, or {len(block) - 1} block pivots")

assert np.allclose(block[:3], [step.cost for step in optimum.history], rtol=1e-9)
assert np.isclose(simplex[-1], optimum.cost, rtol=1e-9)

# %%
_, ax = plt.subplots()
ax.plot(simplex, ".-", label="simplex method: one column a step")
ax.plot(block, "o-", label="policy iteration: one column per state")
ax.set(xlabel="step", ylabel="average cost", xticks=range(0, len(simplex), 2))
ax.legend()
plt.show()

# %% [markdown]
# The flat stretches are pivots in states so rare that the cost hardly notices them. Lesson 7 turns
# to those states.
#
# ## Exercises
#
# 1. What are the dual variables of the Bellman inequalities?
# 2. Weak duality says that *any* $G$ gives a lower bound on the optimal cost. Write the bound, and
#    try it with $G(n) = 7/6$, the lowest $c/\mu$.
# 3. Force the optimal policy to use one medium server in state 8. Predict the extra cost from that
#    column's reduced cost and the *new* distribution.
