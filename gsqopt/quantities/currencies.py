"""Currencies. gsqopt converts none, so all the amounts of a model must be in the same one."""

import re
from collections.abc import Iterable

from gsqopt.base.errors import InputError

# The codes that each sign can stand for.
_CODES_OF_SIGN = {
    "$": "USD CAD AUD NZD SGD HKD MXN TWD",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "₪": "ILS",
    "₺": "TRY",
    "₽": "RUB",
    "฿": "THB",
}
_OTHER_CODES = "CHF SEK NOK DKK PLN CZK HUF RON BRL ZAR AED SAR IDR MYR"
_CODES = [code for codes in (*_CODES_OF_SIGN.values(), _OTHER_CODES) for code in codes.split()]
_ALIASES = {
    **{"us$": "USD", "c$": "CAD", "ca$": "CAD", "a$": "AUD", "au$": "AUD", "nz$": "NZD"},
    **{"s$": "SGD", "hk$": "HKD", "r$": "BRL", "rmb": "CNY", "zł": "PLN", "kr": "kr", "yen": "¥"},
    **{"dollar": "$", "dollars": "$", "euro": "€", "euros": "€", "pounds": "£", "￥": "¥"},
    **{code.lower(): code for code in _CODES},
}
_ALSO_WORDS = ("try", "rub", "ron", "sar", "cad")  # currencies in capitals alone
_SPELLINGS = [
    f"(?-i:{alias.upper()})" if alias in _ALSO_WORDS else re.escape(alias)
    for alias in sorted(_ALIASES, key=len, reverse=True)
]
_SIGN = r"[$£¤¥฿₠-⃀￥]"  # not ¢, which is a hundredth of another
_CURRENCY = re.compile(rf"(?<![^\W\d_])(?:{'|'.join(_SPELLINGS)})(?![^\W\d_])|{_SIGN}", re.I)


def currencies_in(text: str) -> set[str]:
    return {_ALIASES.get(found.lower(), found) for found in _CURRENCY.findall(text)}


def without_currencies(text: str) -> str:
    return _CURRENCY.sub(" ", text).strip()


def one_currency(currencies: Iterable[str | None]) -> str | None:
    """The currency that they all name, if any does. A sign gives way to a code that uses it."""
    found = {currency for currency in currencies if currency}
    distinct = sorted(c for c in found if not found & set(_CODES_OF_SIGN.get(c, "").split()))
    if len(distinct) > 1:
        raise InputError(f"the amounts mix {' and '.join(distinct)}. Convert them to one currency.")
    return distinct[0] if distinct else None
