"""Hands each question to the part of this engine that answers it, or refuses it by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gsqopt.base.errors import InputError
from gsqopt.engines.local_search import cheapest_by_local_search
from gsqopt.engines.protocol import Engine
from gsqopt.engines.results.certificate import Certificate
from gsqopt.engines.results.frontier import Frontier
from gsqopt.engines.results.gap import Change, Regret
from gsqopt.engines.results.performance import Performance
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.results.verification import Verification
from gsqopt.engines.settings import Found, LPSettings, Search
from gsqopt.engines.startup.evaluation.evaluation import StartupEvaluation
from gsqopt.engines.startup.evaluation.regret import regret
from gsqopt.engines.startup.proof.certify import certify
from gsqopt.engines.startup.routes.bracket import solve_by_iteration
from gsqopt.engines.startup.solution import StartupSolution, by_iteration, by_lp, priced
from gsqopt.engines.startup.verify import verify_routes
from gsqopt.model.queue import Queue
from gsqopt.model.switching import AnyPolicy

if TYPE_CHECKING:
    from gsqopt.engines.solvers.exporting import Export


@dataclass(frozen=True)
class StartupEngine:
    queue: Queue
    instant: Engine  # for the same model, if its servers started at once and for free

    def solve(self, method: str | None, solver: str | None, lp: LPSettings) -> StartupSolution:
        self._require_solvable(lp)
        if method == "lp":
            return by_lp(self.queue, solver or "HIGHS")
        if method not in (None, "iteration"):
            raise self._refusal(f"The {method} method", "Use method iteration or lp.")
        if solver is not None:
            raise InputError("The iteration method uses no solver. Use method lp.")
        return by_iteration(self.queue)

    def verify(
        self, ilp_solver: str | None, lp_solver: str | None, lp: LPSettings, structure: bool
    ) -> Verification:
        self._require_solvable(lp)
        if structure or ilp_solver:
            raise self._refusal("--structure" if structure else "--ilp-solver", "Leave it out.")
        paper = self.instant.solve(None, None, lp)
        return verify_routes(self.queue, lp_solver or "HIGHS", paper.policy)

    def prove(self, solution: Solution) -> Certificate:
        assert isinstance(solution, StartupSolution)
        return certify(solution)

    def evaluate(self, policy: AnyPolicy) -> StartupEvaluation:
        return StartupEvaluation(self.queue, policy)

    def explain_gap(
        self, studied: Performance, optimum: Solution
    ) -> tuple[Regret, tuple[Change, ...]]:
        """A change in single states means little to a policy with memory, so none is offered."""
        assert isinstance(studied, StartupEvaluation)
        average = optimum.evaluation.variable_cost
        if isinstance(optimum, StartupSolution) and optimum.bracket:
            model, table = optimum.bracket.cut_model, optimum.bracket.closed.values
            position = model.phases.position
            return regret(studied, average, lambda n, *x: table[position(*x), n], model.level), ()
        # With instant starts, g depends on n alone.
        level = studied.chain.level
        potentials = optimum.to_frame(level)["potential"].to_numpy()
        return regret(studied, average, lambda n, *_: potentials[n], level), ()

    def c_mu_rule(self) -> Solution:
        return priced(self.queue, "threshold", self.instant.c_mu_rule().policy)

    def best_thresholds(self, order: Sequence[int]) -> tuple[list[int | None], bool]:
        raise self._refusal("best-thresholds", "Use best-band or best-backlog.")

    def cheapest_setting(self, search: Search) -> Found:
        if search.rule == "fixed":  # a roster never starts a server
            return self.instant.cheapest_setting(search)
        return cheapest_by_local_search(self.queue, search, self.evaluate)

    def least_operating_cost(self) -> float:
        return self.instant.least_operating_cost()

    def frontier(self, points: int) -> Frontier:
        raise self._refusal("frontier", "Sweep the holding_cost instead.")

    def linear_program(self, lp: LPSettings) -> Any:
        raise self._refusal("linear_program", "`gsqopt export` writes its LP.")

    def integer_program(self, state: int) -> Any:
        raise self._refusal("A state's ILP", "Its routes have none.")

    def export(self, state: int | None, lp: LPSettings) -> "Export":
        from gsqopt.engines.startup.export import export_lp

        if state is not None:
            self.integer_program(state)
        self._require_solvable(lp)
        return export_lp(solve_by_iteration(self.queue).cut_model)

    def _require_solvable(self, lp: LPSettings) -> None:
        self.queue.require_a_reason_to_serve()
        if self.queue.limits:
            limit = self.queue.limits[0].name
            raise self._refusal(f"The optimum under limits ({limit})", "Leave [limits] out.")
        if lp.given():
            raise self._refusal(f"--{lp.given()[0]}", "Leave it out.")

    def _refusal(self, what: str, remedy: str) -> InputError:
        keys = " and ".join(self.queue.startup_keys)
        return InputError(f"{what} is not available for a model with {keys}. {remedy}")
