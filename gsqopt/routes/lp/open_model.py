"""The LP as the user's own cvxpy problem, and the way back from its solution to a policy."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from gsqopt.arrays import Floats
from gsqopt.errors import InputError, SolverError
from gsqopt.model.finite import FiniteModel
from gsqopt.model.policy import Action, Mixture, Policy
from gsqopt.routes.lp.matrix import coefficients, single_state_rows
from gsqopt.routes.lp.program import Program, build_program
from gsqopt.routes.lp.route import round_actions, with_tail
from gsqopt.routes.lp.stages import Occupation, solve_visiting

# The error in an occupation: a simplex solver returns a corner, the others only come near one.
_SIMPLEX_NOISE, _OTHER_NOISE = 1e-8, 1e-6


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """`problem` is a cvxpy.Problem whose optimal value is the cost, in the model's units.

    `occupation[n]` is p(n) and `servers_on[n, k]` is y(n, k), for n = 0..truncation.
    `constraints` has the problem's constraints by name.
    """

    problem: Any
    occupation: Any
    servers_on: Any
    constraints: dict[str, Any]
    truncation: int
    _program: Program

    def decode(self, problem: Any = None) -> Policy:
        """The policy in a solved problem: this one, or yours with these constraints and more.

        States too rare for the solver are decided by a second LP. It keeps your constraints
        that speak of one state, and charges the others at their shadow prices.
        """
        problem = self.problem if problem is None else problem
        if problem.status != cp.OPTIMAL:
            remedy = f"Its status is {problem.status!r}." if problem.status else "Solve it first."
            raise SolverError(f"The problem holds no optimal solution. {remedy}")
        noise = _SIMPLEX_NOISE if problem.solver_stats.solver_name == "HIGHS" else _OTHER_NOISE
        p, y = self.occupation.value, self.servers_on.value
        solution = {variable: variable.value for variable in problem.variables()}
        try:
            actions = self._in_every_state(problem, p)
        finally:
            for variable, value in solution.items():
                variable.save_value(value)

        mixtures = []
        rounded = round_actions(actions)
        for n in np.flatnonzero(p > 100 * noise).tolist():
            shares = _as_mixture(np.clip(y[n] / p[n], 0, self._program.model.servers), noise / p[n])
            rounded[n] = next(iter(shares))
            if len(shares) > 1:
                mixtures.append(Mixture(n, tuple(shares), tuple(shares.values())))
        policy = with_tail(self._program.model, rounded).changed({}, mixtures)
        policy.check_fits(self._program.model.queue)
        return policy

    def _in_every_state(self, problem: Any, distribution: Floats) -> Floats:
        program = self._program
        built_in = {c.id for name, c in self.constraints.items() if not name.startswith("limit.")}
        if not built_in <= {constraint.id for constraint in problem.constraints}:
            raise InputError("The problem lacks the LP's own constraints. Add yours to them.")
        added = [constraint for constraint in problem.constraints if constraint.id not in built_in]
        cost = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
        linear = cost.is_affine() and all(constraint.expr.is_affine() for constraint in added)
        if not linear or len(problem.variables()) > len(self.problem.variables()):
            raise InputError("decode needs a problem that is linear in the LP's own variables.")

        kept = []
        for constraint in added:
            rows = constraint.expr.flatten(order="F")
            if isinstance(constraint, cp.constraints.NonNeg):
                rows = -rows
            matrix, constant = coefficients(program, rows)
            local = single_state_rows(program, matrix)
            local = local[constant[local] == 0]
            prices = np.ravel(constraint.dual_value, order="F").copy()
            prices[local] = 0
            cost = cost + prices @ rows
            if local.size:
                equal = isinstance(constraint, cp.constraints.Equality | cp.constraints.Zero)
                kept.append(rows[local] == 0 if equal else rows[local] <= 0)
        average = float(cost.value - coefficients(program, cost)[1][0])
        occupation = Occupation(average, distribution, ())
        return solve_visiting(program, cost, occupation, "HIGHS", kept).actions


def open_program(model: FiniteModel, form: str) -> LinearProgram:
    program = build_program(model, form)
    constraints, measure = program.constraints(), program.measure
    objective = cp.Minimize(program.cost + model.base * program.mass)
    problem = cp.Problem(objective, list(constraints.values()))
    return LinearProgram(
        problem, measure.occupation, measure.servers_on, constraints, model.level, program
    )


def _as_mixture(mean_action: Floats, noise: float) -> dict[Action, float]:
    """Whole actions with that mean: round the running totals at an offset that sweeps 0 to 1."""
    cuts = sorted({0.0, 1.0, *(-mean_action.cumsum() % 1).tolist()})
    shares: dict[Action, float] = {}
    for low, high in pairwise(cuts):
        if high - low > noise:
            action = tuple(round_actions(mean_action, (low + high) / 2).tolist())
            shares[action] = shares.get(action, 0.0) + high - low
    return {action: share / sum(shares.values()) for action, share in shares.items()}
