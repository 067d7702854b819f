# %% [markdown]
# # 10. Start-up costs and hysteresis
#
# So far a server could be switched for nothing. Now each start costs $K$. Whether a server should
# run then depends on whether it is running already, so $n$ alone is no longer a state. The state is
# $(n, k)$, with $k$ servers on. A server that is on is paid, even if it is idle.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

arrival_rate, servers, rate, running_cost = 3, 3, 2, 4
N = 50  # far enough for this model that the dropped tail does not show
n, k = np.indices((N + 1, servers + 1))
departures = rate * np.minimum(n, k)

# %% [markdown]
# ## Stays and moves
#
# Two things can happen in a state. The system can **stay** there until a customer comes or goes,
# and $x(n, k)$ is the share of time that it does. Or we **move** at once, by starting or stopping
# one server. A move takes no time, so its variable is a *rate*: $u(n, k)$ starts per unit of time
# from $k$ to $k + 1$, and $d(n, k)$ stops from $k + 1$ to $k$.
#
# $$\min \sum_{n, k} (n + c\, k)\, x(n, k) + K \sum_{n, k} u(n, k) \quad \text{subject to} \quad
# \sum_{n, k} x(n, k) = 1,$$
#
# and to balance: each state is left, by events and moves, as often as it is entered.

# %%
x = cp.Variable(n.shape, nonneg=True)
up, down = (cp.Variable((N + 1, servers), nonneg=True) for _ in range(2))

# Each matrix turns the net flow between neighbours into the net flow out of each of them.
along_n, along_k = -np.diff(np.eye(N + 1)), -np.diff(np.eye(servers + 1))
net_arrivals = arrival_rate * x[:-1] - cp.multiply(departures[1:], x[1:])
balance = along_n @ net_arrivals + (up - down) @ along_k.T == 0


def least_cost(startup_cost):
    cost = cp.sum(cp.multiply(n + running_cost * k, x)) + startup_cost * cp.sum(up)
    return cp.Problem(cp.Minimize(cost), [balance, cp.sum(x) == 1]).solve(solver="HIGHS")


def with_startup_cost(startup_cost):
    group = gsqopt.Group(servers, rate, running_cost, startup_cost=startup_cost)
    return gsqopt.Queue(arrival_rate, [group])


K = 2
cost, optimum = least_cost(K), gsqopt.solve(with_startup_cost(K))
assert np.isclose(cost, optimum.cost, rtol=1e-6)

# %% [markdown]
# ## Read the policy from the flows
#
# A positive $u$ is a start, and a positive $d$ a stop. The first server has neither: it never
# stops. Each of the others starts at a longer queue than the one at which it stops, and stays as it
# is between the two. That gap is **hysteresis**.

# %%
starts, stops = (np.argwhere(flow.value > 1e-7) for flow in (up, down))
for j in range(1, servers):
    print(f"server {j + 1} starts at {starts[starts[:, 1] == j, 0]}", end=" ")
    print(f"and stops at {stops[stops[:, 1] == j, 0]} customers")
for customers, on in starts:
    assert optimum.policy(customers, (on,), (0,))[0] > on

_, ax = plt.subplots()
ax.scatter(n, k, 3000 * x.value, "C0", label="stay: the area is x")
ax.quiver(*starts.T, 0, 1, color="C2", angles="xy", scale_units="xy", scale=1, label="start")
ax.quiver(
    *(stops + np.array([0, 1])).T,
    0,
    -1,
    color="C3",
    angles="xy",
    scale_units="xy",
    scale=1,
    label="stop",
)
ax.set(xlabel="customers, n", ylabel="servers on, k", xlim=(-1, 12), yticks=range(servers + 1))
ax.legend(loc="lower right", markerscale=0.5)
plt.show()

# %% [markdown]
# ## The dual says why
#
# The dual of balance is a potential $g(n, k)$. The columns of $u$ and $d$ give it two rows:
#
# $$0 \le g(n, k) - g(n, k + 1) \le K.$$
#
# The difference is what it is worth to find one more server on. It cannot exceed $K$, since we
# could start one, and it cannot be negative, since we could stop one. By complementary slackness, a
# server starts only where it is worth $K$, and stops only where it is worth 0. With $K = 0$ these
# are the same condition, $g$ forgets $k$, and we are back in lesson 3.

# %%
worth = np.diff(balance.dual_value, axis=1)  # cvxpy gives −g
print("the last server's worth, from n = 0:", worth[:7, -1].round(2))
assert np.allclose(worth[tuple(starts.T)], K)
assert np.allclose(worth[tuple(stops.T)], 0)

# %% [markdown]
# A start-up *time* adds the servers that are starting to the state, and a finished start to the
# events. The program keeps its shape, and `gsqopt explain` prints it.
#
# ## Exercises
#
# 1. How often does a server start? Show that this is the slope of the cost in $K$.
# 2. Charge $K$ for each stop instead of each start. What changes?
# 3. What does the policy that is optimal for $K = 0$ cost when $K = 2$?
