"""Units of time, and finding them at the end of a value such as "900/min" or "4 min"."""

import re
from fractions import Fraction

from gsqopt.errors import InputError, shown

SECONDS = {
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "day": Fraction(86400),
    "week": Fraction(604800),
}
_SPELLINGS = {
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "day": "d day days",
    "week": "wk week weeks",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_ENDING = re.compile(r"(/|\bper\s)?\s*(?<![^\W\d_])([^\W\d_]+)\Z", re.IGNORECASE)
UNIT_LIST = ", ".join(SECONDS)


def find_unit(word: str) -> str | None:
    return _UNITS.get(word.strip().lower())


def read_unit(word: object, field: str) -> str:
    unit = find_unit(word) if isinstance(word, str) else None
    if unit is None:
        raise InputError(f"{field} is {shown(word)}, which is no unit of time. Use {UNIT_LIST}.")
    return unit


def split_unit(text: str) -> tuple[str, str | None, bool]:
    """Split off a closing unit: (the rest, the unit or None, whether it is "per" that unit)."""
    text = text.strip()
    ending = _ENDING.search(text, max(0, len(text) - 40))
    unit = find_unit(ending[2]) if ending else None
    if ending is None or unit is None:
        return text, None, False
    return text[: ending.start()].strip(), unit, bool(ending[1])


def join_unit(value: object, unit: str, per: bool) -> str:
    """The inverse of `split_unit`."""
    return f"{value}{'/' if per else ' '}{unit}"


def rate_factor(source: str, target: str) -> Fraction:
    """What turns a rate per `source` into a rate per `target`. Divide by it for a duration."""
    return SECONDS[target] / SECONDS[source]
