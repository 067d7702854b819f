"""Figures as people read them: with few digits, and in a unit of a handy size."""

import math
from collections.abc import Sequence

from gsqopt.quantities.units import SECONDS

_TIME_UNITS = ("ms", "s", "min", "h", "day")


def figure(value: float, digits: int = 4) -> str:
    """Rounded to significant digits, though never before the decimal point."""
    if not math.isfinite(value) or not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def handy_time(time: float, unit: str | None) -> tuple[str | None, float]:
    """The unit in which to show a time given in `unit`, and the factor that converts to it."""
    if unit is None:
        return None, 1.0
    seconds = time * SECONDS[unit]
    # A unit is used once there are two of it, as people say 90 s but 2 min. Seconds start at one.
    fitting = [name for name in _TIME_UNITS if seconds >= SECONDS[name] * (1 if name == "s" else 2)]
    handy = fitting[-1] if fitting else "ms" if time else "s"
    return handy, float(SECONDS[unit] / SECONDS[handy])


def time_text(time: float, unit: str | None, digits: int = 3) -> str:
    handy, factor = handy_time(time, unit)
    return figure(time * factor, digits) + (f" {handy}" if handy else "")


def handy_rate(rate: float, unit: str | None) -> tuple[str | None, float]:
    """As `handy_time`, for a rate. The model's own unit stays unless the figure is too long."""
    if unit is None:
        return None, 1.0
    shorter = [name for name in ("h", "min", "s") if SECONDS[name] < SECONDS[unit]]
    handy = unit
    while shorter and rate * SECONDS[handy] / SECONDS[unit] >= 10_000:
        handy = shorter.pop(0)
    return handy, float(SECONDS[handy] / SECONDS[unit])


def rates_text(rates: Sequence[float], unit: str | None, digits: int = 6) -> list[str]:
    """Rates that are compared, all in one unit."""
    handy, factor = handy_rate(max(rates), unit)
    return [figure(rate * factor, digits) + (f" per {handy}" if handy else "") for rate in rates]


def money_text(amount: float, currency: str | None, digits: int = 5) -> str:
    if currency is None:
        return figure(amount, digits)
    if currency.isalpha():
        return f"{figure(amount, digits)} {currency}"
    return f"{'-' if amount < 0 else ''}{currency}{figure(abs(amount), digits)}"


def percent(share: float | None) -> str:
    if share is None:
        return "n/a"
    if share == math.inf:
        return "unstable"
    if 1 - 5e-5 < share < 1:
        return "over 99.99%"
    if 0 < abs(share) < 5e-5:
        return "under 0.01%"
    return f"{share:.2%}" if abs(share) < 1e6 else f"{100 * share:.1e}%"
