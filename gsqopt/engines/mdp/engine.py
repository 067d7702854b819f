"""Hands each question to the part of this engine that answers it, or refuses it by name."""

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import InputError, SolverError, shown
from gsqopt.base.size_caps import TooLarge
from gsqopt.engines.mdp.iteration import improve, solve_by_iteration
from gsqopt.engines.mdp.pricing import mixed_values, price
from gsqopt.engines.mdp.proof import certify_mdp
from gsqopt.engines.results.certificate import Certificate, NotProved
from gsqopt.engines.results.mdp import MDPAudit, MDPPolicyAudit, MDPSolution, MDPVerification
from gsqopt.engines.results.solution import LP_TOLERANCE
from gsqopt.engines.results.verification import Disagreement, unverifiable
from gsqopt.engines.settings import LPSettings
from gsqopt.model.mdp import MDP, only_for_a_queue

if TYPE_CHECKING:
    from gsqopt.engines.solvers.exporting import Export

_TOO_FINE = (
    "The solver cannot settle this LP, as may happen with very rare events or a discount very near "
    "1. Use method iteration."
)


@dataclass(frozen=True)
class MDPEngine:
    mdp: MDP

    def solve(self, method: str | None, solver: str | None, lp: LPSettings) -> MDPSolution:
        _refuse(lp)
        if method == "lp":
            return self._by_lp(solver)
        if method not in (None, "iteration"):
            raise InputError(f"The {method} method is for a queue. An MDP takes iteration or lp.")
        if solver is not None:
            raise InputError("The iteration method uses no solver. Use method lp.")
        return solve_by_iteration(self.mdp)

    def verify(
        self, ilp_solver: str | None, lp_solver: str | None, lp: LPSettings, structure: bool
    ) -> MDPVerification:
        _refuse(lp, structure=structure, ilp_solver=ilp_solver)
        routes, notes = {"iteration": solve_by_iteration(self.mdp)}, list[str]()
        try:
            routes["lp"] = self._by_lp(lp_solver)
        except TooLarge:
            notes.append("The LP was left out, since the model is beyond its size limit.")
        except SolverError:
            if lp_solver:
                raise
            notes.append("The LP was left out, since the solver could not settle it.")
        return judge_mdp(routes, tuple(notes))

    def prove(self, solution: MDPSolution) -> Certificate:
        return certify_mdp(solution)

    def audit(self, policies: list[tuple[str, Floats]]) -> MDPAudit:
        """Each policy is a name, and its probability of each choice in its state."""
        mdp, optimum, entries = self.mdp, solve_by_iteration(self.mdp), []
        _, losses = price(mdp, optimum.choices)
        for name, chances in policies:
            in_gain, in_bias = (np.bincount(mdp.state_of, chances * each) for each in losses)
            regret = np.maximum(np.where(in_gain > 0, in_gain, in_bias), 0)
            values = mixed_values(mdp, chances)
            entries.append(MDPPolicyAudit(name, optimum, values, regret, in_gain > 0))
        return MDPAudit(optimum, tuple(entries))

    def linear_program(self, lp: LPSettings) -> Any:
        from gsqopt.engines.mdp.open_program import open_mdp_program

        _refuse(lp)
        return open_mdp_program(self.mdp)

    def integer_program(self, state: int) -> Any:
        raise only_for_a_queue("A state's ILP")

    def export(self, state: int | None, lp: LPSettings) -> "Export":
        from gsqopt.engines.mdp.open_program import export_mdp_program

        _refuse(lp, state=state)
        return export_mdp_program(self.mdp)

    def _by_lp(self, solver: str | None) -> MDPSolution:
        from gsqopt.engines.mdp.lp import solve_mdp_by_lp

        mdp = self.mdp
        try:
            choices, claimed = solve_mdp_by_lp(mdp, solver or "HIGHS")
        except SolverError:  # the LP always has an optimum, whatever the solver says
            raise SolverError(_TOO_FINE) from None
        values, _ = price(mdp, choices)
        found = MDPSolution(mdp, "lp", choices, values.total(mdp.discount), values.bias)
        # A solver takes a tiny probability for zero, so its answer is checked without it.
        for other in claimed, improve(mdp, found)[0].costs:
            if _differing(mdp, found.costs, other).size:
                raise SolverError(_TOO_FINE)
        return found


def judge_mdp(routes: dict[str, MDPSolution], notes: tuple[str, ...] = ()) -> MDPVerification:
    first, lp = routes["iteration"], routes.get("lp")
    if lp and (states := _differing(first.mdp, first.costs, lp.costs).tolist()):
        name = first.mdp.states[states[0]]
        detail = f"in state {shown(name)}, {first.values[name]:.12g} against {lp.values[name]:.12g}"
        found = Disagreement(("iteration", "lp"), "value", tuple(states), detail)
        return MDPVerification(routes, (found,), why_not_proved="the routes disagree")
    try:
        certificate = certify_mdp(first)
    except NotProved as reason:
        if lp is None:
            raise unverifiable(notes[0], reason) from None
        return MDPVerification(routes, (), why_not_proved=str(reason))
    proved = np.array([float(Fraction(x)) for x in certificate.document["values"].values()])
    if states := _differing(first.mdp, first.costs, first.mdp.sign * proved, 1e-9).tolist():
        found = Disagreement(
            ("iteration", "proof"), "value", tuple(states), "the proof has other values"
        )
        return MDPVerification(routes, (found,), why_not_proved="the proof has other values")
    return MDPVerification(routes, (), certificate, notes=notes)


def _differing(mdp: MDP, first: Floats, second: Floats, share: float = LP_TOLERANCE) -> Ints:
    size = abs(first).max() + 0.01 * mdp.typical_cost
    return np.flatnonzero(~(abs(first - second) <= share * size))


def _refuse(lp: LPSettings, **others: object) -> None:
    for name in [*lp.given(), *(name for name, value in others.items() if value)]:
        raise only_for_a_queue(f"--{name.replace('_', '-')}")
