# %% [markdown]
# # 4. An integer program in every state
#
# Lesson 3 ended with the performance difference formula: moving from policy $d$ to $d'$ changes the
# average cost by $\sum_n \pi'(n) \sum_k (d'_k(n) - d_k(n)) (c_k - \mu_k G(n))$. We do not know
# $\pi'$, but it is never negative. So the cost cannot rise if, in every state, $d'(n)$ solves
#
# $$\min_m \sum_k (c_k - \mu_k G(n))\, m_k \quad \text{subject to} \quad \sum_k m_k \le n, \quad
# 0 \le m_k \le M_k, \quad m \text{ integer}.$$
#
# If $d(n)$ already solves it in every state, no policy is cheaper. That is Theorem 2 of the paper.
# The coefficient $c_k - \mu_k G(n)$ is group $k$'s **index**.
#
# In this lesson's model the slow servers are the cheapest per customer served, which makes the
# optimal policy less obvious.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pulp

import gsqopt

arrival_rate = 10
servers = np.array([3, 4, 3])  # fast, medium, slow
rates = np.array([6, 4, 2])
costs = np.array([7, 4, 1.8])


def state_program(n, indices, kind=pulp.LpInteger):
    problem = pulp.LpProblem(f"state_{n}", pulp.LpMinimize)
    on = [problem.add_variable(f"m_{k}", 0, int(servers[k]), kind) for k in range(3)]
    problem += pulp.lpDot(indices.tolist(), on)
    problem += pulp.lpSum(on) <= n, "customers"
    return problem, on


def solved(problem, on):
    outcome = problem.solve(pulp.HiGHS(msg=False, gapRel=0))
    assert getattr(outcome, "status", outcome) == 1  # optimal; PuLP 3 returns a bare number
    return np.array([variable.value() for variable in on])


# %% [markdown]
# ## Policy iteration
#
# Evaluate the policy, solve every state's program with its $G$, and repeat until nothing changes.
# A state keeps its action on a tie, since two equally good actions could otherwise take turns for
# ever. We decide states 1 to 20, and run every server beyond them. `gsqopt.evaluate` does the work
# of lesson 3.

# %%
queue = gsqopt.example("example1b")
N = 20
policy = {n: servers * (n >= servers.sum()) for n in range(N + 2)}  # all or nothing

changed = True
while changed:
    evaluation = gsqopt.evaluate(queue, policy)
    G, changed = evaluation.realization_factors(N), False
    print(f"cost {evaluation.cost:.6f}")
    for n in range(1, N + 1):
        indices = costs - rates * G[n]
        action = solved(*state_program(n, indices)).round().astype(int)
        if (action - policy[n]) @ indices < -1e-9:
            policy[n], changed = action, True

for n in range(4, 9):
    print(f"n = {n}: indices {np.round(costs - rates * G[n], 3)}, action {policy[n]}")

optimum = gsqopt.solve(queue, "ilp")
assert gsqopt.Policy(policy) == optimum.policy

# %% [markdown]
# A slow server starts at 5 customers and stops again at 6. The index measures the gain per
# *server*, and each server needs a customer. As $G$ grows, speed counts for more than thrift.
#
# ## The relaxation is already integral
#
# Drop the word "integer". The constraint matrix is an identity matrix with a row of ones stacked
# under it. Every square submatrix of it has determinant $0$ or $\pm 1$: it is **totally
# unimodular**. With whole numbers on the right, Cramer's rule then makes every corner of the
# polytope whole, and the simplex method returns a corner. Lesson 5 builds on this.

# %%
for n in range(1, N + 1):
    relaxed = solved(*state_program(n, costs - rates * G[n], pulp.LpContinuous))
    assert np.allclose(relaxed, policy[n])

fast, medium = np.indices((4, 5)).reshape(2, -1)
feasible = fast + medium <= 6
_, ax = plt.subplots()
ax.fill([0, 3, 3, 2, 0], [0, 0, 3, 4, 4], alpha=0.2, label="relaxation")
ax.plot(fast[feasible], medium[feasible], "o", label="actions")
ax.plot(*policy[6][:2], "*", markersize=18, label="optimum")
ax.set(xlabel="fast servers on", ylabel="medium servers on", title="State 6, with no slow server")
ax.set(xticks=range(4), yticks=range(5), aspect="equal")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. The program is a knapsack whose items all have size 1. Solve it without a solver. The result is
#    the paper's Theorem 3, and gsqopt's default method, `index`.
# 2. Add a power cap, $c \cdot m \le 20$, in state 6. Is the relaxation still integral?
# 3. Measuring money in billions multiplies the indices by $10^{-9}$ and should change no action.
#    Try it in state 6, and find a remedy.
