# %% [markdown]
# # Answers to lesson 2
#
# The first cell runs the lesson, whose names the answers use.

# %%
# %run ../02_multichain.py

# %%
# 1. Nothing: no flow passes through it. That is why α must be positive everywhere.
from_the_end = E.T @ x + (E - P).T @ y == [0, 0, 1]
assert np.isclose(cp.Problem(cp.Maximize(r @ x), [balance, from_the_end]).solve(solver="HIGHS"), 2)
assert np.allclose(x.value[state == 0], 0)

# %%
# 2. No: a single reward never moves an average. With a discount, leaving pays while
#    100 + β + 2β²/(1 − β) > 3/(1 − β), which holds up to β = 0.9897.
tempting = np.array([3, 100, 0, 1, 2])
cp.Problem(cp.Maximize(tempting @ x), [balance, reach]).solve(solver="HIGHS")
assert np.allclose(reach.dual_value, [3, 2, 2])
for beta, leaves in (0.989, True), (0.990, False):
    cp.Problem(cp.Minimize(cp.sum(v)), [E @ v >= tempting + beta * P @ v]).solve(solver="HIGHS")
    assert (v.value[0] > 3 / (1 - beta) + 1e-6) == leaves

# %%
# 3. They stay at 2 and 3. Th − h tends to the vector g.
totals = np.zeros(3)
for _ in range(20):
    increase = [(r + P @ totals)[state == s].max() for s in range(3)] - totals
    totals += increase
assert np.allclose(increase, [3, 2, 2])
