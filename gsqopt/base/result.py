"""The base of results, which show themselves in a terminal or a notebook."""

from collections.abc import Callable
from typing import ClassVar


class Result:
    """The views lie above the results, so the package's top hands them in."""

    renderers: ClassVar[dict[str, Callable[["Result"], str]]] = {}

    def __repr__(self) -> str:
        return self.renderers["text"](self)

    def _repr_html_(self) -> str:
        return self.renderers["html"](self)
