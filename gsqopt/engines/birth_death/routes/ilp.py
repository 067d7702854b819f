"""Algorithm 1, with Theorem 2's integer program solved by PuLP in every state n:

minimise    Σ_k (c_k − μ_k G(n)) m_k
customers   Σ_k m_k ≤ n
bounds      0 ≤ m_k ≤ M_k, integer
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pulp

from gsqopt.base import progress, size_caps
from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import SolverError
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.answer import Answer
from gsqopt.engines.birth_death.routes.iteration import all_on, iterate
from gsqopt.engines.solvers.pulp_solvers import make_solver, run, weighted_sum
from gsqopt.model.policy import Action, Policy

# Solvers take objective coefficients under about 1e-7 for zero, so the largest is made large.
OBJECTIVE_SIZE = 1e6


@dataclass(frozen=True, eq=False)
class IntegerProgram:
    """One state's ILP. `problem` is a pulp.LpProblem; `servers_on` has one variable per group."""

    problem: Any
    servers_on: list[Any]

    def decode(self) -> Action:
        """The action held by the variables, once the problem is solved."""
        values = [variable.value() for variable in self.servers_on]
        if None in values or any(abs(value - round(value)) > 1e-5 for value in values):
            raise SolverError("The ILP's variables hold no whole-number solution. Solve it first.")
        return tuple(round(value) for value in values)


def build_ilp(
    state: int, indices: Floats, servers: Ints, names: Sequence[str], kind: Any = pulp.LpProblem
) -> IntegerProgram:
    problem = kind(f"state_{state}", pulp.LpMinimize)
    on = [
        problem.add_variable(name, 0, most, pulp.LpInteger)
        for name, most in zip(names, servers.tolist(), strict=True)
    ]
    problem += weighted_sum(indices, on), "index_sum"
    problem += pulp.lpSum(on) <= state, "customers"
    return IntegerProgram(problem, on)


def check_can_solve(model: FiniteModel, solver_name: str | None) -> None:
    size_caps.ILP_STATES.check(model.level, "The ilp method")
    size_caps.ILP_VARIABLES.check(model.level * len(model.fleet.servers), "The ilp method")
    make_solver(solver_name)


def solve_by_ilp(model: FiniteModel, solver_name: str | None = None) -> Answer:
    check_can_solve(model, solver_name)
    solver = make_solver(solver_name)
    names = [f"m_{k}" for k in range(1, len(model.fleet.servers) + 1)]
    rounds = count(1)

    def improve(policy: Policy, factors: Floats) -> Policy:
        states = np.arange(model.level + 2)
        actions = policy.at(states)
        activity = f"ilp: round {next(rounds)}, state"
        for n in progress.counted(range(1, model.level + 1), activity, model.level):
            indices = model.fleet.tie_breaking_costs - model.fleet.rates * np.clip(
                factors[n], -1e200, 1e200
            )
            program = build_ilp(n, _normalised(indices), model.fleet.servers, names)
            run(program.problem, solver)
            action = np.array(program.decode())
            if not model.fleet.allows(action, n):
                raise SolverError(f"{solver.name} gave an infeasible action in state {n}.")
            if (action - actions[n]) @ indices < 0:  # on a tie the current action stays
                actions[n] = action
        return Policy.from_arrays(states, actions)

    return iterate(model, all_on(model), improve)


def _normalised(indices: Floats) -> Floats:
    """Rescale the objective. Capping positive indices changes no solution: they stay at zero."""
    size = -indices.min() if indices.min() < 0 else max(indices.max(), 1e-300)
    return np.asarray(np.minimum(indices, size) / size * OBJECTIVE_SIZE)
