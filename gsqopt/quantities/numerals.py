"""Numbers as people write them: decimal commas and thousands separators."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from gsqopt.base.errors import InputError, shown

_GAP = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(?!\d))")
_RATIO = re.compile(r"([+-]?\d+)\s*/\s*(0*[1-9]\d*)")
LONGEST = 400
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def _numeral(decimal_mark: str, thousands: str) -> re.Pattern[str]:
    mark, separator = re.escape(decimal_mark), re.escape(thousands)
    grouped = rf"[1-9]\d{{0,2}}({separator}\d{{3}})+|[1-9]\d?({separator}\d\d)+{separator}\d{{3}}"
    return re.compile(rf"[+-]?(({grouped}|\d+)({mark}\d*)?|{mark}\d+)([eE][+-]?\d{{1,3}})?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def in_half_width(text: str) -> str:
    """East Asian keyboards type wide forms of digits and brackets."""
    return text.translate(_FULL_WIDTH)


def readings(text: str) -> dict[str, Fraction]:
    """The value of the text under each decimal mark ("." or ",") that makes it a number."""
    if len(text) > LONGEST:
        return {}
    bare = _GAP.sub("", text.replace("−", "-").strip())
    if ratio := _RATIO.fullmatch(bare):
        return dict.fromkeys(_NUMERALS, Fraction(int(ratio[1]), int(ratio[2])))
    return {
        mark: Fraction(Decimal(bare.replace("," if mark == "." else ".", "").replace(mark, ".")))
        for mark, numeral in _NUMERALS.items()
        if numeral.fullmatch(bare)
    }


def may_use_decimal_comma(written: str) -> bool:
    """A comma hints at it, and so do euros after the number, as in 1.200 €."""
    return "," in written or bool(re.search(r"\d\s*(€|eur)", written, re.IGNORECASE))


def ambiguous(written: str, values: Iterable[Fraction], field: str) -> InputError:
    small, large = sorted(values)
    return InputError(
        f"{field} is {shown(written)}, which is ambiguous: it could be {large} or {float(small)}. "
        f"Write {large}, or {float(small):.4f} with a fourth decimal."
    )
