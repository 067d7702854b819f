"""The LP for users: as their own cvxpy problem, and as a PuLP problem to export."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pulp

from gsqopt.base.arrays import Floats
from gsqopt.base.errors import InputError, SolverError, note, require_choice
from gsqopt.engines.mdp.evaluation import evaluate
from gsqopt.engines.mdp.program import MDPProgram, build_mdp_program, mixing_matrix, toward
from gsqopt.engines.solvers.exporting import Export, objective_remarks, plain_name
from gsqopt.engines.solvers.pulp_solvers import add_equations, weighted_sum
from gsqopt.engines.solvers.scaling import objective_unit
from gsqopt.model.choices import state_name
from gsqopt.model.mdp import MDP

_SOLVER_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class MDPLinearProgram:
    """`problem` is a cvxpy.Problem whose value is the mean of the states' values.

    `occupation` has x for each of the `choices`, which are pairs of a state and an action.
    """

    problem: Any
    occupation: Any
    constraints: dict[str, Any]
    _program: MDPProgram

    @property
    def choices(self) -> list[tuple[str, str]]:
        mdp = self._program.mdp
        return [(mdp.states[state], mdp.action(i)) for i, state in enumerate(mdp.state_of)]

    def x(self, state: object = None, action: object = None) -> Any:
        """The sum of x over the choices in that state, with that action, or both."""
        mdp = self._program.mdp
        if state is not None and action is not None:
            return self.occupation[mdp.choice(state, action)]
        if state is not None:
            return (mdp.state_of == mdp.position(state)) * 1.0 @ self.occupation
        require_choice("The action", state_name(action), mdp.action_names)
        return (mdp.action_of == mdp.action_names.index(state_name(action))) * 1.0 @ self.occupation

    def decode(self, problem: Any = None) -> dict[str, dict[str, float]]:
        """Each state's chance of each action, x(s, a)/Σx, once this problem or yours is solved."""
        problem, mdp = self.problem if problem is None else problem, self._program.mdp
        if getattr(problem, "status", None) != cp.OPTIMAL:
            raise SolverError(
                "The problem holds no optimal solution. Solve it, and read its status."
            )
        if not {c.id for c in self.constraints.values()} <= {c.id for c in problem.constraints}:
            raise InputError("The problem lacks the LP's own constraints. Add yours to them.")
        (variable,) = self.occupation.variables()
        solution = problem.solution.primal_vars[variable.id]
        noise = 1e-11 if problem.solver_stats.solver_name == "HIGHS" else 1e-7
        x, *y = np.where(solution > noise * solution.max(), solution, 0).reshape(-1, len(mdp.costs))
        is_visited = np.bincount(mdp.state_of, x)[mdp.state_of] > 0
        weights = toward(mdp, np.where(is_visited, x, y[0]) if y else x)
        chances = weights / np.bincount(mdp.state_of, weights)[mdp.state_of]
        self._require_same_measure(chances, x)
        policy: dict[str, dict[str, float]] = {state: {} for state in mdp.states}
        for i in np.flatnonzero(chances).tolist():
            policy[mdp.states[mdp.state_of[i]]][mdp.action(i)] = float(chances[i])
        return policy

    def _require_same_measure(self, chances: Floats, x: Floats) -> None:
        """Two unrelated costs have the same mean under the policy and x only if those are alike."""
        mdp = self._program.mdp
        mixing = mixing_matrix(mdp, chances)
        for costs in mdp.costs, np.random.default_rng(0).random(len(x)):
            values = evaluate(mixing @ mdp.transitions, mixing @ costs, mdp.discount)
            if abs(values.total(mdp.discount).mean() - costs @ x) > _SOLVER_ERROR * (
                abs(costs) @ x + abs(costs).max()
            ):
                raise SolverError(
                    "No policy that looks only at the state has this solution's shares of "
                    "time: they "
                    "need a draw at the start between parts that never meet, or a finer solver."
                )


def open_mdp_program(mdp: MDP) -> MDPLinearProgram:
    program = build_mdp_program(mdp)
    z = cp.Variable(len(program.objective), name="x", nonneg=True)
    constraints = {name: matrix @ z == right for name, (matrix, right) in program.families.items()}
    unit = objective_unit(float(abs(mdp.costs).max()))
    if unit != 1:
        note(f"A solver may misjudge payoffs of this size. Divide them by {unit:g} first.")
    sense = cp.Maximize if mdp.maximises else cp.Minimize
    problem = cp.Problem(sense(mdp.sign * program.objective @ z), list(constraints.values()))
    return MDPLinearProgram(problem, z[: len(mdp.costs)], constraints, program)


def export_mdp_program(mdp: MDP) -> Export:
    """It always minimises, since an MPS file cannot say otherwise to every solver."""
    program, unit = build_mdp_program(mdp), objective_unit(float(abs(mdp.costs).max()))
    states = [f"s{i + 1}_{plain_name(name)}" for i, name in enumerate(mdp.states)]
    choices = [
        f"{states[s]}_a{mdp.action_of[i] + 1}_{plain_name(mdp.action(i))}"
        for i, s in enumerate(mdp.state_of)
    ]
    names = [f"{symbol}_{choice}" for symbol in "xy"[: 1 + program.has_reach] for choice in choices]
    problem = pulp.LpProblem("mdp", pulp.LpMinimize)
    variables = [problem.add_variable(name, 0) for name in names]
    problem += weighted_sum(program.objective / unit, variables), "cost"
    for family, (matrix, right) in program.families.items():
        labels = [family] if family == "total" else [f"{family}_{state}" for state in states]
        add_equations(problem, variables, matrix, right, labels)
    negated = ["The objective is the cost, which is minus the reward."] * mdp.maximises
    return Export(problem, negated + objective_remarks(unit))
