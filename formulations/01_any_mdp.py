# %% [markdown]
# # 1. The linear program of any MDP
#
# A machine is inspected each week, and is found new, worn, poor or broken. We may do nothing,
# overhaul it or replace it. The example is Hillier and Lieberman's.
#
# That is a **Markov decision process** (MDP). In state $s$ we take an action $a$, pay $c(s, a)$,
# and move to state $j$ with probability $p(j \mid s, a)$. A **policy** gives each state an action.
# We write one row for each pair $(s, a)$, so that every state can have actions of its own.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import gsqopt

names = ["new", "worn", "poor", "broken"]
rows = [  # state, action, cost in thousands, and the chance of each next state
    (0, "nothing", 0, [0, 7 / 8, 1 / 16, 1 / 16]),
    (1, "nothing", 1, [0, 3 / 4, 1 / 8, 1 / 8]),
    (1, "replace", 6, [1, 0, 0, 0]),
    (2, "nothing", 3, [0, 0, 1 / 2, 1 / 2]),
    (2, "overhaul", 4, [0, 1, 0, 0]),
    (2, "replace", 6, [1, 0, 0, 0]),
    (3, "replace", 6, [1, 0, 0, 0]),
]
state, action, c, P = map(np.array, zip(*rows, strict=True))
E = np.eye(4)[state]  # like P, but with a 1 at the pair's own state


def least_by_state(values):
    return np.array([values[state == s].min() for s in range(4)])


# %% [markdown]
# ## Discounting, and value iteration
#
# Let a cost that is paid a week later count $\beta$ times as much. The least discounted total
# $v(s)$ from each state satisfies **Bellman's equation**, $v = Tv$, where
#
# $$(Tv)(s) = \min_a \Big( c(s, a) + \beta \sum_j p(j \mid s, a)\, v(j) \Big).$$
#
# $T$ shrinks the largest difference between any two vectors by the factor $\beta$. So **value
# iteration**, which applies $T$ again and again, approaches $v$ from any start. It never arrives.

# %%
beta = 0.9
iterates = [np.zeros(4)]
for _ in range(100):
    iterates.append(least_by_state(c + beta * P @ iterates[-1]))
print("after 10 steps: ", iterates[10].round(4))
print("after 100 steps:", iterates[100].round(4))

# %% [markdown]
# ## The same by linear programming
#
# Start in state $j$ with any probability $\alpha(j) > 0$. Let $x(s, a)$ count the weeks in which
# the pair $(s, a)$ occurs, with week $t$ counted as $\beta^t$. A state is left as often as it is
# started in or entered, and these **balance equations** are all that $x$ must satisfy.
#
# $$\min \sum_{s, a} c(s, a)\, x(s, a) \quad \text{subject to} \quad
# \sum_a x(j, a) - \beta \sum_{s, a} p(j \mid s, a)\, x(s, a) = \alpha(j), \quad x \ge 0.$$
#
# The policy takes action $a$ in state $s$ with probability $x(s, a) / \sum_b x(s, b)$. A corner has
# at most one positive variable for each row, and each state needs one. So an optimal policy never
# has to toss a coin. The dual has a variable for each state, and asks for the largest $v$ with
# $v \le Tv$. That is the solution of Bellman's equation.

# %%
alpha = np.full(4, 1 / 4)
x = cp.Variable(len(rows), nonneg=True)
balance = (E - beta * P).T @ x == alpha
cp.Problem(cp.Minimize(c @ x), [balance]).solve(solver="HIGHS")
v = -balance.dual_value  # cvxpy gives an equation's multiplier the opposite sign


def policy_of(x):
    return x / (E.T @ x)[state]


for s, a, weeks, chance in zip(state, action, x.value, policy_of(x.value), strict=True):
    print(f"{names[s]:7}{a:9} x = {weeks:.4f}  probability {chance:.0f}")
assert np.allclose(v, least_by_state(c + beta * P @ v))

choices = gsqopt.example("machine").to_dict()["choices"]
by_gsqopt = gsqopt.solve(gsqopt.MDP(choices, discount=beta))
assert np.allclose(1000 * v, list(by_gsqopt.values.values()))

_, ax = plt.subplots()
ax.semilogy(abs(iterates - v).max(axis=1), label="value iteration")
ax.semilogy(v.max() * beta ** np.arange(101), "--", label="the bound from β")
ax.set(xlabel="step", ylabel="largest error, against the LP")
ax.legend()
plt.show()

# %% [markdown]
# ## The long-run average
#
# Multiply $x$ by $1 - \beta$, and let $\beta$ tend to 1. The start drops out, and $x(s, a)$ becomes
# the long-run share of weeks in which the pair occurs: an **occupation measure**.
#
# $$\min \sum_{s, a} c(s, a)\, x(s, a) \quad \text{subject to} \quad
# \sum_a x(j, a) = \sum_{s, a} p(j \mid s, a)\, x(s, a), \quad \sum_{s, a} x(s, a) = 1, \quad
# x \ge 0.$$
#
# For value iteration, take $\beta = 1$. For any $h$, the least average $\eta$ lies between the
# smallest and the largest entry of $Th - h$. These bounds meet unless the chain is periodic, which
# the LP does not mind. Both methods assume that the best average is the same from every state.
# Lesson 2 does without that.

# %%
average = cp.Problem(cp.Minimize(c @ x), [(E - P).T @ x == 0, cp.sum(x) == 1])
eta = average.solve(solver="HIGHS")
print(f"η = {eta:.6f}, with the actions {action[policy_of(x.value) > 0.5]}")

h = np.zeros(4)
for _ in range(30):
    increase = least_by_state(c + P @ h) - h
    h += increase
    assert increase.min() - 1e-9 <= eta <= increase.max() + 1e-9
assert np.allclose(increase, eta)
assert gsqopt.verify(gsqopt.example("machine")).certificate.upper * 3 == 5000

# %% [markdown]
# ## Continuous time: uniformization
#
# A queue moves at *rates*, and has no weeks. Pick a rate $\Lambda$ that no state's events exceed,
# and let a clock tick at random at that rate. At a tick, an event of rate $r$ happens with
# probability $r / \Lambda$, and otherwise nothing does. All steps now have the same mean length. So
# if a step costs the state's cost *rate*, the average per step is the average per unit of time.
#
# Here is one server with rate 2 that is always on, with arrivals at rate 1, and a cost of 1 for
# each customer present. `to_mdp` does the same for any queue that is cut at a last state.

# %%
clock, last = 1 + 2, 40
steps = []
for n in range(last + 1):
    up, down = (n < last) / clock, 2 * (n > 0) / clock
    following = {n + 1: up, n - 1: down, n: 1 - (up + down)}
    following = {j: chance for j, chance in following.items() if chance}
    steps.append({"state": n, "action": "serve", "cost": n, "next": following})
assert np.isclose(gsqopt.solve(gsqopt.MDP(steps)).values["0"], 1)  # ρ/(1 − ρ), with ρ = 1/2

queue = gsqopt.example("example2")
assert np.isclose(gsqopt.solve(queue.to_mdp(40)).values["0"], gsqopt.solve(queue).cost)

# %% [markdown]
# ## Exercises
#
# 1. What is $\sum x$ in the discounted LP? Derive it from the balance equations.
# 2. The workshop can overhaul in at most one week of 21. Add that row to the average LP. What does
#    it cost, and what happens to the policy?
# 3. Value iteration's best action can be optimal long before its values are right. From which step
#    on is it, and how large is the error in $v$ then?
