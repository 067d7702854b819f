"""All that a question may ask of an engine."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from gsqopt.engines.results.certificate import Certificate
from gsqopt.engines.results.frontier import Frontier
from gsqopt.engines.results.gap import Change, Regret
from gsqopt.engines.results.performance import Performance
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.results.verification import Verification
from gsqopt.engines.settings import Found, LPSettings, Search

if TYPE_CHECKING:
    from gsqopt.engines.solvers.exporting import Export


class Engine(Protocol):
    """The mathematics for one model. If it cannot answer, it raises an InputError that says why.

    The engine for MDPs has only the methods that do not speak of customers or servers.
    """

    def solve(self, method: str | None, solver: str | None, lp: LPSettings) -> Solution: ...

    def verify(
        self, ilp_solver: str | None, lp_solver: str | None, lp: LPSettings, structure: bool
    ) -> Verification: ...

    def prove(self, solution: Solution) -> Certificate:
        """Raises NotProved, with the reason, if there is no proof."""

    def evaluate(self, policy: Any) -> Performance: ...

    def explain_gap(
        self, studied: Performance, optimum: Solution
    ) -> tuple[Regret | None, tuple[Change, ...]]:
        """Where a stable policy loses to the optimum, and the changes that would save most."""

    def c_mu_rule(self) -> Solution:
        """The paper's rule, which takes no account of limits."""

    def best_thresholds(self, order: Sequence[int]) -> tuple[list[int | None], bool]:
        """The thresholds, and whether the search excluded every cheaper set."""

    def cheapest_setting(self, search: Search) -> Found: ...

    def least_operating_cost(self) -> float:
        """What no policy can get below, however long customers wait."""

    def frontier(self, points: int) -> Frontier: ...

    def linear_program(self, lp: LPSettings) -> Any:
        """An object with a cvxpy `problem`, and a `decode` that gives its policy."""

    def integer_program(self, state: int) -> Any:
        """An object with a PuLP `problem`, and a `decode` that gives its action."""

    def export(self, state: int | None, lp: LPSettings) -> "Export":
        """The LP or, for a state, its ILP."""
