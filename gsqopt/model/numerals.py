"""Numbers as people write them: decimal commas, thousands separators, currency signs."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from gsqopt.errors import InputError, shown

_CURRENCY_CODE = re.compile(r"USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|US(?=\$)")
_GAP = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(?!\d))")
_RATIO = re.compile(r"([+-]?\d+)\s*/\s*(0*[1-9]\d*)")
_LONGEST = 400


def _numeral(decimal_mark: str, thousands: str) -> re.Pattern[str]:
    mark, separator = re.escape(decimal_mark), re.escape(thousands)
    grouped = rf"[1-9]\d{{0,2}}({separator}\d{{3}})+|[1-9]\d?({separator}\d\d)+{separator}\d{{3}}"
    return re.compile(rf"[+-]?(({grouped}|\d+)({mark}\d*)?|{mark}\d+)([eE][+-]?\d{{1,3}})?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def _currencies(text: str) -> set[str]:
    """The currency signs and codes in the text, with a code given as its sign if it has one."""
    signs = {"USD": "$", "US": "$", "EUR": "€", "GBP": "£"}
    codes = {signs.get(code, code) for code in _CURRENCY_CODE.findall(text)}
    return codes | {sign for sign in text if unicodedata.category(sign) == "Sc"}


def require_one_currency(texts: Iterable[str]) -> None:
    found = sorted({currency for text in texts for currency in _currencies(text)})
    if len(found) > 1:
        raise InputError(f"the amounts mix {' and '.join(found)}. Convert them to one currency.")


def readings(text: str) -> dict[str, Fraction]:
    """The value of the text under each decimal mark ("." or ",") that makes it a number."""
    if len(text) > _LONGEST:
        return {}
    bare = "".join(c for c in _CURRENCY_CODE.sub("", text) if unicodedata.category(c) != "Sc")
    bare = _GAP.sub("", bare.replace("−", "-").strip())
    if ratio := _RATIO.fullmatch(bare):
        return dict.fromkeys(_NUMERALS, Fraction(int(ratio[1]), int(ratio[2])))
    return {
        mark: Fraction(Decimal(bare.replace("," if mark == "." else ".", "").replace(mark, ".")))
        for mark, numeral in _NUMERALS.items()
        if numeral.fullmatch(bare)
    }


def read_numeral(text: str, field: str) -> Fraction | None:
    """The value of a numeral that stands alone, or None if the text is no numeral.

    A point is a decimal point, as in code, unless something hints at the other style.
    """
    values = readings(text)
    if len(set(values.values())) > 1 and may_use_decimal_comma(text):
        raise ambiguous(text, field)
    return next(iter(values.values()), None)


def may_use_decimal_comma(text: str) -> bool:
    """A comma hints at it, and so do euros after the number, as in 1.200 €."""
    return "," in text or text.strip().endswith(("€", "EUR"))


def ambiguous(text: str, field: str) -> InputError:
    small, large = sorted(readings(text).values())
    return InputError(
        f"{field} is {shown(text)}, which is ambiguous: it could be {large} or {float(small)}. "
        f"Write {large}, or {float(small):.4f} with a fourth decimal."
    )
