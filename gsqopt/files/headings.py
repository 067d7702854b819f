"""Column headers, and the units that they may carry."""

import re
from typing import NamedTuple

from gsqopt.errors import InputError, shown
from gsqopt.files.tables import Cell
from gsqopt.model.units import join_unit, split_unit

_HARMLESS = re.compile(r"\b(1|in|usd|eur|gbp|requests?|req|jobs?|calls?|customers?)\b")


class Heading(NamedTuple):
    """A header such as "Service_Rate (per min)": its words, and any unit of time."""

    words: str
    unit: str | None
    per: bool
    remark: str  # what stood in brackets and was neither a unit nor a currency


def read_heading(text: str) -> Heading:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|[_\-]", " ", text[:200]).casefold()
    bracketed = re.fullmatch(r"(.*?)[(\[](.*)[)\]]\W*", spaced)
    words, inside = (bracketed[1], bracketed[2]) if bracketed else (spaced, "")
    rest, unit, per = split_unit(inside or words)
    if inside:
        rest = _HARMLESS.sub("", rest)
        return Heading(_words(words), unit, per, _words(rest).strip("$€£¥, "))
    if unit and rest:
        return Heading(_words(rest).removesuffix(" in"), unit, per, "")
    return Heading(_words(words), None, False, "")


def _words(text: str) -> str:
    return " ".join(text.replace(".", " ").strip(" :*").split())


def with_unit(value: object, heading: Heading, cell: Cell, per: bool) -> object:
    """A cell's value, with the unit that its header gives."""
    if heading.unit is None:
        return value
    own = split_unit(value)[1] if isinstance(value, str) else None
    if own not in (None, heading.unit):
        raise InputError(f"{cell.place} is in {own} but its header says {heading.unit}. Use one.")
    return value if own else join_unit(value, heading.unit, per)


def require_understood(header: Cell, heading: Heading, per: bool) -> None:
    """A header's unit is never dropped or guessed at."""
    if heading.remark or (heading.unit and heading.per != per):
        example = "(per min)" if per else "(min)"
        raise InputError(
            f"{header.place}: the unit in {shown(header.value)} is not understood. "
            f"Write it as in {example}, or leave it out."
        )
