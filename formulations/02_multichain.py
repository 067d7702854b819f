# %% [markdown]
# # 2. When states do not communicate
#
# Lesson 1 assumed that the best long-run average is the same from every state. That holds if every
# state can reach every other. It fails as soon as a step cannot be undone: a firm sells a plant, or
# a fishery collapses. Such an MDP is called **multichain**.
#
# Puterman's Example 9.1.1 has three states in a row, and no way back. It pays rewards, so we
# maximise.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

rows = [  # state, action, reward, next state
    (0, "stay", 3, 0),
    (0, "go", 1, 1),
    (1, "stay", 0, 1),
    (1, "go", 1, 2),
    (2, "stay", 2, 2),
]
state, action, r, following = map(np.array, zip(*rows, strict=True))
E, P = np.eye(3)[state], np.eye(3)[following]


# %% [markdown]
# ## The LP of lesson 1 answers another question
#
# Its balance equations say where the process can *stay*, but not whether it can get there. So it
# finds the best average from the best start, and is silent about the other states.

# %%
x = cp.Variable(len(rows), nonneg=True)
balance = (E - P).T @ x == 0
best_start = cp.Problem(cp.Maximize(r @ x), [balance, cp.sum(x) == 1]).solve(solver="HIGHS")
print(f"average {best_start:g}, with x = {x.value}")
assert np.isclose(best_start, 3)

# %% [markdown]
# The average, or **gain**, must be a vector $g$. Discounting shows it: $(1 - \beta)\, v(s)$ tends
# to $g(s)$, and the three curves have two different limits.

# %%
patience = np.geomspace(1, 1000, 30)  # 1/(1 − β)
scaled, v = [], cp.Variable(3)
for beta in 1 - 1 / patience:
    cp.Problem(cp.Minimize(cp.sum(v)), [E @ v >= r + beta * P @ v]).solve(solver="HIGHS")
    scaled.append((1 - beta) * v.value)

_, ax = plt.subplots()
ax.semilogx(patience, scaled, label=["from state 0", "from state 1", "from state 2"])
ax.set(xlabel="1/(1 − β)", ylabel="(1 − β) v")
ax.legend()
plt.show()

# %% [markdown]
# ## A second flow
#
# Start in state $j$ with probability $\alpha(j) > 0$. A new flow $y(s, a)$ carries that probability
# to the states where it settles, and $x$ says how it spends its time there.
#
# $$\max \sum_{s, a} r(s, a)\, x(s, a) \quad \text{subject to balance for } x, \text{ and} \quad
# \sum_a x(j, a) + \sum_a y(j, a) - \sum_{s, a} p(j \mid s, a)\, y(s, a) = \alpha(j).$$
#
# Adding up these **reach** rows gives $\sum x = 1$ again. Read the policy from $x$ in a state where
# $x$ is positive, and from $y$ elsewhere. Hordijk and Kallenberg (1979) showed that this is optimal
# from every state, provided that the solution is a corner.

# %%
alpha = np.full(3, 1 / 3)
y = cp.Variable(len(rows), nonneg=True)
reach = E.T @ x + (E - P).T @ y == alpha
mean_gain = cp.Problem(cp.Maximize(r @ x), [balance, reach]).solve(solver="HIGHS")

settles = (E.T @ x.value > 1e-9)[state]
taken = np.where(settles, x.value, y.value) > 1e-9
print(f"x = {x.value.round(3)}, y = {y.value.round(3)}, actions {action[taken]}")

# %% [markdown]
# ## The dual has two inequalities
#
# Name the duals $g$ for the reach rows and $h$ for balance. The dual minimises $\alpha \cdot g$
# subject to these rows, for every pair:
#
# $$g(s) \ge \sum_j p(j \mid s, a)\, g(j), \qquad
# g(s) + h(s) \ge r(s, a) + \sum_j p(j \mid s, a)\, h(j).$$
#
# The first says that no action leads to a higher gain. The second is Bellman's inequality, and $h$
# is called a **bias**. Under any policy the changes in $h$ average to zero, so the two show that
# nothing earns more than $g$. A certificate from `gsqopt verify` is such a pair, in fractions.

# %%
g, h = reach.dual_value, balance.dual_value
print(f"g = {g}, h = {h}")
assert (E @ g >= P @ g - 1e-9).all()
assert (E @ (g + h) >= r + P @ h - 1e-9).all()
assert np.isclose(mean_gain, alpha @ g)

mdp = gsqopt.MDP(
    [dict(zip(["state", "action", "reward", "next"], row, strict=True)) for row in rows]
)
result = gsqopt.verify(mdp)
assert result.verdict == "proved"
assert np.allclose(g, list(result.solution.values.values()))
assert list(result.solution.policy.values()) == list(action[taken])

# %% [markdown]
# ## Exercises
#
# 1. Let $\alpha$ put all its weight on state 2. What does the LP now say about state 0?
# 2. Raise the reward for leaving state 0 to 100. Should we leave? For which $\beta$ would the
#    discounted answer differ?
# 3. Run value iteration with $\beta = 1$. Do its bounds from lesson 1 meet? What does $Th - h$
#    tend to?
