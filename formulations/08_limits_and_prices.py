# %% [markdown]
# # 8. Limits, mixed policies and shadow prices
#
# The cheapest policy of the earlier lessons has a mean response time of 0.199. Suppose that we have
# promised 0.18. Policy iteration cannot take that in: it decides each state alone, and the promise
# ties all states together. For the LP it is one more row. By Little's law the mean response time is
# the mean number of customers over $\lambda$, so the promise is
#
# $$\frac{1}{\lambda} \sum_n n\, p(n) \le 0.18.$$

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

arrival_rate = 10
servers = np.array([3, 4, 3])  # fast, medium, slow
rates = np.array([6, 4, 2])
costs = np.array([7, 8, 5])

N = 40  # far enough for this model that the dropped tail does not show
states = np.arange(N + 1)

p, y = cp.Variable(N + 1, nonneg=True), cp.Variable((N + 1, 3), nonneg=True)
queueing = [
    y[1:] @ rates == arrival_rate * p[:-1],
    cp.sum(p) == 1,
    y <= cp.outer(p, servers),
    cp.sum(y, axis=1) <= cp.multiply(states, p),
]
cost = states @ p + cp.sum(y @ costs)
response_time = states @ p / arrival_rate


def cost_and_price(promise):
    limit = response_time <= promise
    problem = cp.Problem(cp.Minimize(cost), [*queueing, limit])
    return problem.solve(solver="HIGHS"), limit.dual_value


least_cost, price = cost_and_price(0.18)
policy = y.value[:9] / p.value[:9, None]
print(f"cost {least_cost:.6f}, price {price:.4f}")
print(policy.round(3).T)

groups = gsqopt.example("example2").groups
limited = gsqopt.solve(gsqopt.Queue(10, groups, limits={"mean_response_time": 0.18}))
assert np.isclose(least_cost, limited.cost, rtol=1e-6)
assert np.isclose(price, limited.limits["mean_response_time"].price, rtol=1e-4)

# %% [markdown]
# ## One state mixes
#
# State 5 runs 1.34 medium servers. One more row allows one more positive variable at a corner of
# the textbook LP, so one state may split its time between two actions. Here it is $(3, 2, 0)$ for
# about two thirds of the time, and $(3, 0, 0)$ otherwise. In general, each limit that binds buys at
# most one extra action.

# %%
(mixture,) = limited.policy.mixtures
print(mixture)
assert np.allclose(policy[mixture.state], mixture.mean, atol=1e-3)

# %% [markdown]
# ## The price turns the limit into a cost
#
# The limit's dual variable $w$ is its **shadow price**: the cost saved per unit by which the
# promise is relaxed. Move the limit into the objective at that price, and what is left is the
# **Lagrangian**: an ordinary model whose holding cost is $(1 + w / \lambda)\, n$. Its optimum, less
# $0.18\, w$, is a lower bound for any $w \ge 0$, and is tight at the shadow price. That is how
# `gsqopt verify` checks a model with limits by a second route.


# %%
def lagrangian_bound(w):
    return gsqopt.solve(gsqopt.Queue(10, groups, 1 + w / arrival_rate)).cost - 0.18 * w


assert np.isclose(lagrangian_bound(float(price)), least_cost, rtol=1e-6)
assert max(lagrangian_bound(5), lagrangian_bound(15)) < least_cost

# %% [markdown]
# As a function of the promise, the cost is convex and piecewise linear. Its corners are policies
# that do not mix, and its slope is minus the price.

# %%
promises = np.linspace(0.172, 0.205, 34)
_, ax = plt.subplots()
ax.plot(promises, [cost_and_price(promise)[0] for promise in promises], ".-", label="least cost")
ax.axline((0.18, least_cost), slope=-price, color="C1", linestyle="--", label="slope −w at 0.18")
ax.set(xlabel="promised mean response time", ylabel="average cost")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. What is the best response time that can be promised? Which policy achieves it?
# 2. Mixing is awkward to run. Use each of state 5's two actions all the time. Which keeps the
#    promise, and what does it cost?
# 3. Replace the promise with "more than 8 customers at most 0.1% of the time". Does a state mix?
