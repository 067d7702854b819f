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

from gsqopt import progress, sizes
from gsqopt.arrays import Floats, Ints
from gsqopt.errors import InputError, SolverError, shown
from gsqopt.model.finite import FiniteModel
from gsqopt.model.policy import Action, Policy
from gsqopt.routes.answer import Answer
from gsqopt.routes.iteration import all_on, iterate

# Solvers take objective coefficients under about 1e-7 for zero, so the largest is made large.
_OBJECTIVE_SIZE = 1e6


@dataclass(frozen=True, eq=False)
class IntegerProgram:
    """One state's ILP. `problem` is a pulp.LpProblem; `servers_on` has one variable per group."""

    problem: Any
    servers_on: list[Any]

    def solve(self, solver: str = "HiGHS") -> Action:
        """Solve the problem as it now stands, and return the action."""
        objective = self.problem.objective.copy()
        largest = max(map(abs, objective.values()), default=0) or 1
        self.problem.setObjective(objective * (_OBJECTIVE_SIZE / largest))
        try:
            return _solve(self, make_solver(solver))
        finally:
            self.problem.setObjective(objective)

    def decode(self) -> Action:
        """The action held by the variables, after you have solved the problem yourself."""
        values = [variable.value() for variable in self.servers_on]
        if None in values or any(abs(value - round(value)) > 1e-5 for value in values):
            raise SolverError("The ILP's variables hold no whole-number solution. Solve it first.")
        return tuple(round(value) for value in values)


def weighted_sum(weights: Floats, variables: Sequence[Any]) -> Any:
    """`pulp.lpDot`, several times faster. PuLP 4 moved this constructor to `from_list`."""
    build = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    return build(list(zip(variables, weights.tolist(), strict=True)))


def build_ilp(state: int, indices: Floats, servers: Ints, names: Sequence[str]) -> IntegerProgram:
    problem = pulp.LpProblem(f"state_{state}", pulp.LpMinimize)
    on = [
        problem.add_variable(name, 0, most, pulp.LpInteger)
        for name, most in zip(names, servers.tolist(), strict=True)
    ]
    problem += weighted_sum(indices, on), "index_sum"
    problem += pulp.lpSum(on) <= state, "customers"
    return IntegerProgram(problem, on)


def check_can_solve(model: FiniteModel, solver_name: str | None) -> None:
    sizes.ILP_STATES.check(model.level, "The ilp method")
    sizes.ILP_VARIABLES.check(model.level * len(model.servers), "The ilp method")
    make_solver(solver_name)


def solve_by_ilp(model: FiniteModel, solver_name: str | None = None) -> Answer:
    check_can_solve(model, solver_name)
    solver = make_solver(solver_name)
    names = [f"m_{k}" for k in range(1, len(model.servers) + 1)]
    rounds = count(1)

    def improve(policy: Policy, factors: Floats) -> Policy:
        states = np.arange(model.level + 2)
        actions = policy.at(states)
        activity = f"ilp: round {next(rounds)}, state"
        for n in progress.counted(range(1, model.level + 1), activity, model.level):
            indices = model.tie_breaking_costs - model.rates * np.clip(factors[n], -1e200, 1e200)
            program = build_ilp(n, _normalised(indices), model.servers, names)
            action = np.array(_solve(program, solver))
            if action.sum() > n or (action < 0).any() or (action > model.servers).any():
                raise SolverError(f"{solver.name} gave an infeasible action in state {n}.")
            if (action - actions[n]) @ indices < 0:  # on a tie the current action stays
                actions[n] = action
        return Policy.from_arrays(states, actions)

    return iterate(model, all_on(model), improve)


def _normalised(indices: Floats) -> Floats:
    """Rescale the objective. Capping positive indices changes no solution: they stay at zero."""
    size = -indices.min() if indices.min() < 0 else max(indices.max(), 1e-300)
    return np.asarray(np.minimum(indices, size) / size * _OBJECTIVE_SIZE)


def make_solver(name: str | None) -> Any:
    if name is None or name.lower() == "highs":
        return pulp.HiGHS(msg=False, gapRel=0, gapAbs=0)
    installed = pulp.listSolvers(onlyAvailable=True)
    aliases = {"CBC": ("COIN_CMD", "PULP_CBC_CMD")}.get(name.upper(), (f"{name.upper()}_CMD",))
    match = next((s for s in installed if s.upper() in (name.upper(), *aliases)), None)
    if match is None:
        raise InputError(
            f"solver {shown(name)} is not installed for PuLP. Use one of: {', '.join(installed)}."
        )
    try:
        return pulp.getSolver(match, msg=False, gapRel=0)
    except TypeError:  # a solver that has no such option
        return pulp.getSolver(match, msg=False)


def _solve(program: IntegerProgram, solver: Any) -> Action:
    problem = program.problem
    try:
        outcome = problem.solve(solver)
    except pulp.PulpSolverError as error:
        raise SolverError(f"{solver.name} failed on the ILP {problem.name}: {error}") from error
    if isinstance(outcome, int):  # PuLP 3 also says "optimal" after a time limit
        optimal = outcome == 1 and problem.sol_status == pulp.LpSolutionOptimal
    else:
        optimal = outcome.status == pulp.LpSolveStatus.Optimal
    if not optimal:
        raise SolverError(f"{solver.name} stopped without an optimum of the ILP {problem.name}.")
    return program.decode()
