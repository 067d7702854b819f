"""The model's numbers: floats to compute with, that still know the exact value typed."""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Literal, Self

from gsqopt.errors import InputError, shown
from gsqopt.model.numerals import read_numeral
from gsqopt.model.units import UNIT_LIST, rate_factor, split_unit

NumberLike = float | str | Decimal | Fraction
Kind = Literal["rate", "duration", "plain"]

# Products of a few numbers in this range cannot overflow a float.
SMALLEST, LARGEST = 1e-100, 1e100

_REMEDIES: dict[Kind, str] = {
    "rate": f'Write a number such as 6, or a rate such as "6/min" (units: {UNIT_LIST}).',
    "duration": f'Write a number such as 4, or a time such as "4 min" (units: {UNIT_LIST}).',
    "plain": "Write a plain number such as 3.",
}


class Quantity(float):
    """A float with its exact value and, if it was given one, its unit of time."""

    exact: Fraction
    unit: str | None

    def __new__(cls, exact: Fraction, unit: str | None = None) -> Self:
        quantity = super().__new__(cls, exact)
        quantity.exact, quantity.unit = exact, unit
        return quantity

    def __reduce__(self) -> tuple[type[Self], tuple[Fraction, str | None]]:
        return type(self), (self.exact, self.unit)


def exact(value: float) -> Fraction:
    """The value that the user meant: 1.8 is 18/10, not the nearest binary fraction."""
    return value.exact if isinstance(value, Quantity) else Fraction(Decimal(repr(float(value))))


def exact_text(value: Fraction) -> str:
    """A decimal if that is exact and short, and "p/q" otherwise."""
    if value.denominator > 1 and SMALLEST < abs(value) < LARGEST:
        decimal = repr(float(value))
        if Fraction(decimal) == value:
            return decimal
    return str(value)


def unit_of(value: float) -> str | None:
    return value.unit if isinstance(value, Quantity) else None


def in_unit(value: float, target: str | None, kind: Kind) -> float:
    source = unit_of(value)
    if source is None or target is None or source == target:
        return value
    factor = rate_factor(source, target)
    return Quantity(exact(value) * (factor if kind == "rate" else 1 / factor), target)


def read_number(value: object, field: str, kind: Kind, *, zero_allowed: bool = False) -> float:
    """Validate one positive number of the model."""
    if type(value) in (int, float) and SMALLEST <= value <= 2**53:  # type: ignore[operator]
        return float(value)  # type: ignore[arg-type]
    number, unit = _read_exactly(value, field, kind)
    if number < 0 or (number == 0 and not zero_allowed):
        wanted = "zero or more" if zero_allowed else "greater than zero"
        raise InputError(f"{field} is {shown(value)}; it must be {wanted}.")
    if number and not exact(SMALLEST) <= number <= exact(LARGEST):
        raise _out_of_range(value, field)
    return Quantity(number, unit)


def read_count(value: object, field: str, least: int = 0) -> int:
    if type(value) is int and value >= least:
        return value
    number, _ = _read_exactly(value, field, "plain")
    if number < least or number.denominator != 1:
        raise InputError(f"{field} is {shown(value)}; it must be a whole number, {least} or more.")
    return int(number)


def _read_exactly(value: object, field: str, kind: Kind) -> tuple[Fraction, str | None]:
    if isinstance(value, Quantity):
        return value.exact, value.unit
    if isinstance(value, str):
        numeral, unit, per = split_unit(value)
        number = read_numeral(numeral, field)
        if number is not None and (unit is None or kind == ("rate" if per else "duration")):
            return number, unit
    elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return Fraction(int(value.numerator), int(value.denominator)), None
    elif isinstance(value, Decimal) and value.is_finite():
        if value and abs(value.adjusted()) > 400:
            raise _out_of_range(value, field)
        return Fraction(value), None
    elif isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return Fraction(str(value)), None
    raise InputError(f"{field} is {shown(value)}, which is not usable here. {_REMEDIES[kind]}")


def _out_of_range(value: object, field: str) -> InputError:
    return InputError(
        f"{field} is {shown(value)}; the limit is {SMALLEST:g} to {LARGEST:g}. Use other units."
    )
