"""Which of the paper's theorems hold on a model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from gsqopt.base.result import Result
from gsqopt.model.queue import Queue

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Finding:
    source: str
    claim: str
    status: Literal["holds", "fails", "does not apply"]
    state: int | None = None  # the first state in which it fails


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Result):
    """`break_even_states` are Theorem 9's min{n : G(n) > c/μ}. A group may start work later."""

    queue: Queue
    findings: tuple[Finding, ...]
    thresholds: tuple[int | None, ...]
    break_even_states: tuple[int | None, ...]

    @property
    def holds(self) -> bool:
        return all(finding.status != "fails" for finding in self.findings)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([vars(finding) for finding in self.findings])

    def to_dict(self) -> dict[str, Any]:
        return {
            "findings": [dict(vars(finding)) for finding in self.findings],
            "thresholds": list(self.thresholds),
            "break_even_states": list(self.break_even_states),
        }
