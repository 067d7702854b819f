"""The user's choices of method and solver. None leaves the choice to the engine."""

from dataclasses import dataclass

from gsqopt.base.errors import require_choice

METHODS = ("index", "ilp", "lp", "threshold")
FORMS = ("compact", "textbook")
TAILS = ("close", "drop")


@dataclass(frozen=True)
class LPSettings:
    form: str | None = None
    truncation: int | None = None
    tail: str | None = None

    def __post_init__(self) -> None:
        require_choice("form", self.form or "compact", FORMS)
        require_choice("tail", self.tail or "close", TAILS)

    def given(self) -> list[str]:
        """The names of the settings that the user chose."""
        return [name for name, value in vars(self).items() if value is not None]
