# %% [markdown]
# # 7. When "optimal" is wrong
#
# A solver's "optimal" is a statement about the program it was given, within its tolerances. This
# lesson gets two wrong answers with that status, repairs both, and ends with a proof that needs no
# solver at all.

# %%
from fractions import Fraction
from itertools import product

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

arrival_rate = 10
servers = np.array([3, 4, 3])  # fast, medium, slow
rates = np.array([6, 4, 2])
costs = np.array([7, 8, 5])

queue = gsqopt.example("example2")
optimum = gsqopt.solve(queue)


def compact_parts(N):
    """The compact form of lesson 5: p, y, the cost, the cuts' left sides, and the polytope."""
    states = np.arange(N + 1)
    p, y = cp.Variable(N + 1, nonneg=True), cp.Variable((N + 1, 3), nonneg=True)
    polytope = [y <= cp.outer(p, servers), cp.sum(y, axis=1) <= cp.multiply(states, p)]
    net_flow = y[1:] @ rates / arrival_rate - p[:-1]
    return p, y, states @ p + cp.sum(y @ costs), net_flow, polytope


def minimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver="HIGHS")
    assert problem.status == "optimal"
    return problem.value


# %% [markdown]
# ## Truncation changes the problem
#
# The optimal policy spends 99.998% of its time with 12 customers or fewer, so $N = 12$ looks safe.

# %%
p, y, cost, net_flow, polytope = compact_parts(12)
truncated = minimum(cost, [net_flow == 0, cp.sum(p) == 1, *polytope])
print(f"cost {truncated:.4f} with p(12) = {p.value[12]:.4f}; the truth is {optimum.cost:.4f}")
assert np.isclose(truncated, 12)

# %% [markdown]
# The LP has found a loophole. Arrivals at $N$ vanish for free, so it switches everything off and
# sits there at a cost of $h(N)$. How rare a state is *under the right policy* does not help.
#
# The repair is to **close the tail** rather than drop it. From some state $\bar n$ on, the optimal
# policy runs every server. Past $N \ge \bar n$, then, $p(N + j) = r^j p(N)$, where $r$ is $\lambda$
# over the total capacity. The tail's probability and cost are fixed multiples of $p(N)$, so the
# program stays linear, and it is exact.

# %%
N = 30
r = arrival_rate / (servers @ rates)
odds = r / (1 - r)  # Σ r^j
tail_cost = odds * (N + 1 + odds + servers @ costs)  # Σ r^j (N + j + cost of all servers)

p, y, cost, net_flow, polytope = compact_parts(N)
cost, mass = cost + tail_cost * p[N], cp.sum(p) + odds * p[N]
eta = minimum(cost, [net_flow == 0, mass == 1, *polytope])
assert np.isclose(eta, optimum.cost, rtol=1e-6)

# %% [markdown]
# ## Rare states are invisible
#
# The cost is right. Is the policy? The slow group should start at 21 customers, a state with a
# probability below $10^{-9}$. A solver may break each constraint by about $10^{-7}$, so out there
# $p$ and $y$ are zeros or noise.

# %%
states = np.arange(N + 1)
truth = np.array([optimum.policy(n) for n in states])
likeliest = p.value.argmax()
plain = y.value / np.maximum(p.value, 1e-300)[:, None]
print("wrong in states", states[(plain.round() != truth).any(axis=1)])

# %% [markdown]
# A tighter tolerance gains only a few states. Instead, solve a second LP in which *no* state is
# rare. Push one extra unit of flow across every cut, toward the likeliest state $n_0$, as if the
# queue were also started in the far states. Fix $p(n_0) = 1$, and charge $f - \eta$ in place of
# $f$. That moves the total-probability row into the objective at its optimal multiplier, so the
# reduced costs stay the same. The cuts' right-hand sides do not enter them. The best action in each
# state is therefore unchanged.

# %%
flow = np.where(states[1:] > likeliest, 1, -1)
minimum(cost - eta * mass, [net_flow == flow, p[likeliest] == 1, *polytope])
visiting = y.value / p.value[:, None]
assert np.allclose(visiting, truth, atol=1e-6)

_, (above, below) = plt.subplots(2, sharex=True)
above.semilogy(states, optimum.evaluation.distribution(N), "k.")
above.axhline(1e-7, linestyle="--", color="grey", label="solver's tolerance")
above.set(ylabel="true π(n)")
above.legend()
below.plot(states, visiting.sum(axis=1), "o", label="second LP: the optimum")
below.plot(states, plain.sum(axis=1), "x", label="first LP")
below.set(xlabel="customers, n", ylabel="servers on", ylim=(-1, 11))
below.legend(loc=(0.55, 0.2))
plt.show()

# %% [markdown]
# ## What a certificate adds
#
# How do we know that there is no third trap? By weak duality (lesson 6), any $G$ bounds the cost
# from below, and the same expression bounds a policy $d$ from above. With
# $R(n, m) = h(n) + m \cdot c + \lambda G(n+1) - (m \cdot \mu)\, G(n)$,
#
# $$\inf_{n, m} R(n, m) \le \eta^* \le \eta(d) \le \sup_n R(n, d(n)).$$
#
# No probability appears, so a rare state counts as much as a common one. A **certificate** holds
# $G$ in exact fractions: a list, and then a polynomial for the tail. We need not trust where it
# came from. Here we test the first 100 states; `gsqopt check` covers all the rest as well, by
# comparing the coefficients of polynomials.

# %%
document = gsqopt.verify(queue).certificate.document
listed = [Fraction(0), *map(Fraction, document["factors"])]
start, slope = map(Fraction, document["tail"])
G = listed + [start + slope * j for j in range(100)]


def bounds(policy):
    def R(n, m):
        return n + int(costs @ m) + arrival_rate * G[n + 1] - int(rates @ m) * G[n]

    actions = list(product(*(range(most + 1) for most in servers)))
    lower = min(R(n, m) for n in range(100) for m in actions if sum(m) <= n)
    return lower, max(R(n, policy(n)) for n in range(100))


lower, upper = bounds(optimum.policy)
print("the optimal cost is exactly", lower)
assert lower == upper

# %% [markdown]
# ## Exercises
#
# 1. What is the smallest $N$ at which the LP with a dropped tail stops sitting at $N$? Is its cost
#    right then?
# 2. Start the slow group at 22 customers instead of 21. By how much does the cost change, and by
#    how much does the upper bound?
# 3. A closed tail is exact only if every server is worth running past $N$. In the tail,
#    $\lambda G(N+1)$ is `tail_cost - odds * eta`. Use that to test $N = 30$ and $N = 15$ without
#    knowing the optimal policy.
