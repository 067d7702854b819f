# %% [markdown]
# # Answers to lesson 1
#
# The first cell runs the lesson, whose names the answers use.

# %%
# %run ../01_any_mdp.py

# %%
# 1. Add up the rows. Each row of E and of P sums to one, so (1 − β) Σx = Σα = 1.
cp.Problem(cp.Minimize(c @ x), [balance]).solve(solver="HIGHS")
assert np.isclose(x.value.sum(), 1 / (1 - beta))

# %%
# 2. The average rises to 56/33. One more row allows one more positive variable, so a poor machine
#    is overhauled or replaced by the toss of a coin.
limited = cp.Problem(average.objective, [*average.constraints, x[4] <= 1 / 21])
assert np.isclose(limited.solve(solver="HIGHS"), 56 / 33)
print(action[state == 2], policy_of(x.value)[state == 2].round(3))
assert np.count_nonzero(x.value > 1e-9) == 5


# %%
# 3. From step 1 on, when v is still wrong by more than 13. Only differences of v decide an action.
def best_pairs(values):
    totals = c + beta * P @ values
    return totals == least_by_state(totals)[state]


settled = 1 + max(k for k in range(101) if (best_pairs(iterates[k]) != best_pairs(v)).any())
assert settled == 1
assert abs(iterates[settled] - v).max() > 13
