# %% [markdown]
# # 3. From a queue to an MDP
#
# Customers arrive at random, at rate $\lambda$, and join one queue. Group $k$ has $M_k$ servers.
# Each of them serves at rate $\mu_k$ and costs $c_k$ per unit of time while it is on. Holding $n$
# customers costs $h(n)$ per unit of time. Switching is free and instant. Which servers should run?
#
# Arrivals are Poisson and service times exponential, so the past matters only through $n$. That
# makes a Markov decision process (MDP): the **state** is $n$, and the **action** is the vector $m$
# of servers on, with $m_k \le M_k$ and $\sum_k m_k \le n$. A **policy** $d$ picks an action for
# each state. This lesson prices one policy, and finds the quantity that says how to improve it.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

arrival_rate = 10
servers = np.array([3, 4, 3])  # fast, medium, slow
rates = np.array([6, 4, 2])
costs = np.array([7, 8, 5])

N = 60  # the last state we keep; lesson 7 is about when this is safe
states = np.arange(N + 1)


def threshold_policy(thresholds):
    """Group k may work from its threshold on. Row n is the action d(n)."""
    policy = np.zeros((N + 1, 3), dtype=int)
    for k in range(3):
        unserved = states - policy.sum(axis=1)
        policy[:, k] = np.minimum(servers[k], unserved) * (states >= thresholds[k])
    return policy


eager = threshold_policy([1, 1, 1])  # a server for every customer, fastest first
print(eager[:9].T)

# %% [markdown]
# ## The generator and the average cost
#
# Under a policy, $n$ rises at rate $\lambda$ and falls at rate $s(n) = d(n) \cdot \mu$. These
# rates form the **generator** $B$, whose rows sum to zero. Money is spent at the rate
# $f(n) = h(n) + d(n) \cdot c$; here $h(n) = n$. The long-run share of time in each state solves
# $\pi B = 0$ with $\sum_n \pi(n) = 1$, and the **average cost** is $\eta = \pi \cdot f$.


# %%
def generator(policy):
    moves = np.diag(np.full(N, arrival_rate), 1) + np.diag(policy[1:] @ rates, -1)
    return moves - np.diag(moves.sum(axis=1))


def distribution(policy):
    equations = generator(policy).T
    equations[-1] = 1  # one balance equation is redundant, so normalise in its place
    return np.linalg.solve(equations, states == N)


def cost_rates(policy):
    return states + policy @ costs


eta = distribution(eager) @ cost_rates(eager)
print(f"average cost {eta:.6f}")

# %% [markdown]
# ## The Poisson equation and $G$
#
# Every starting state leads to the same average, but a long queue costs more on the way there.
# The **potential** $g(n)$ is that total extra cost of starting at $n$ rather than at 0. It solves
# the **Poisson equation** $f - \eta + Bg = 0$ with $g(0) = 0$.
#
# Only differences of $g$ appear in it. The **realization factor** $G(n) = g(n) - g(n-1)$ is all
# that the $n$-th customer will ever cost, and row $n$ of the equation reads
#
# $$\eta = f(n) + \lambda G(n+1) - s(n) G(n).$$


# %%
def realization_factors(policy):
    """G, indexed by n. G(0) is never used, since nobody serves in state 0."""
    equations = -generator(policy)
    equations[:, 0] = 1  # g(0) is fixed at 0, so its column carries η instead
    _, *potentials = np.linalg.solve(equations, cost_rates(policy))
    return np.diff([0, 0, *potentials])


G = realization_factors(eager)

by_gsqopt = gsqopt.evaluate(gsqopt.example("example2"), "fastest-first")
assert np.isclose(eta, by_gsqopt.cost, rtol=1e-9)
assert np.allclose(G[1:31], by_gsqopt.realization_factors(30)[1:], rtol=1e-9)

# %% [markdown]
# ## What $G$ is for
#
# In state $n$, a server of group $k$ costs $c_k$ and removes customers worth $G(n)$ at rate
# $\mu_k$. It pays for itself exactly when $G(n) > c_k / \mu_k$. The eager policy starts the medium
# group at 4 customers and the slow group at 8, and the picture shows that both are too early.

# %%
_, ax = plt.subplots()
ax.plot(states[1:31], G[1:31], "k.-", label="G(n) of the eager policy")
for k, name in enumerate(["fast", "medium", "slow"]):
    ax.axhline(costs[k] / rates[k], color=f"C{k}", linestyle="--", label=f"c/μ, {name}")
ax.set(xlabel="customers, n", ylabel="cost per customer")
ax.legend(loc=(0.55, 0.12))
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Use the Poisson equation in state 0 to write $G(1)$ in terms of $\eta$.
# 2. Take new thresholds from where $G$ crosses the lines. Show that the cost changes by
#    $\sum_n \pi'(n) \sum_k (d'_k(n) - d_k(n)) (c_k - \mu_k G(n))$, where primes mark the new
#    policy. This is the **performance difference formula**.
# 3. The Poisson equation gives $G(n+1)$ from $G(n)$, so no linear solve seems needed. Run that
#    recursion to $n = 40$. What goes wrong, and why?
