"""Rates, durations and amounts as planners write them."""

import datetime
from fractions import Fraction

import numpy as np
import pytest

from gsqopt import Group, GsqoptWarning, InputError, Queue, solve, verify
from gsqopt.quantities.quantity import exact
from tests.helpers import close, paper_queue

pytestmark = pytest.mark.filterwarnings("ignore:A (month|year) is taken")


def per_hour(**fields):
    group = Group(**{"servers": 1, "cost": 1} | fields)
    return Queue(1e-9, [group], time_unit="h").groups[0]


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("100/30min", 200),
        ("100 per half hour", 200),
        ("50 calls per 15 minutes", 200),
        ("200 calls/h", 200),
        ("200 calls an hour", 200),
        ("200 Requests / Hr.", 200),
        ("1 every 18 s", 200),
        ("1/3 min", 20),
        ("1/3/min", 20),
        ("2 rps", 7200),
        ("2 req/s", 7200),
        ("5 per agent per hour", 5),
        ("48 tickets daily", 2),
        ("1460 per month", 2),
        ("17,520.0/yr", 2),
    ],
)
def test_rates(text, rate):
    assert exact(per_hour(service_rate=text).service_rate) == rate


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("6 min 30 s", 390),
        ("6m30s", 390),
        ("6 minutes and 30 seconds", 390),
        ("1h 30min", 5400),
        ("0:03:00", 180),
        ("00:00:01.5", Fraction(3, 2)),
        ("4 min.", 240),
        ("10 minutes per call", 600),
        ("250 µs", Fraction(1, 4000)),
        ("250us", Fraction(1, 4000)),
        ("1/3 min", 20),
        (datetime.timedelta(minutes=3), 180),
    ],
)
def test_durations(text, seconds):
    assert 3600 / exact(per_hour(service_time=text).service_rate) == seconds


@pytest.mark.parametrize(
    "text",
    ["$7.00 hourly", "7 USD/h", "US$7 per server-hour", "7 euros an hour", "5110 € monthly"],
)
def test_costs(text):
    assert exact(per_hour(service_rate=1, cost=text).cost) == 7


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"service_time": "6:30"}, "ambiguous: it could be 6 h 30 min or 6 min 30 s"),
        ({"service_time": "4 m"}, "'m' is not understood"),
        ({"service_time": "30 s 6 min"}, "not usable"),
        ({"service_time": "4/min"}, "not usable"),
        ({"service_rate": "90 tokens/s"}, "'tokens' is not understood"),
        ({"service_rate": "2k/h"}, "'k' is not understood"),
        ({"service_rate": "$6/h"}, r"'\$' is not understood"),
        ({"service_rate": 1, "cost": "39¢/h"}, "'¢' is not understood"),
        ({"service_rate": 1, "cost": "$2 per request"}, "'per request' is not understood"),
        ({"service_rate": 1, "cost": "$2 EUR"}, "mix"),
    ],
)
def test_what_is_not_understood_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        per_hour(**fields)


@pytest.mark.parametrize(("unit", "hours"), [("month", "730"), ("year", "8,760")])
def test_a_calendar_unit_comes_with_a_note(unit, hours):
    with pytest.warns(GsqoptWarning, match=f"A {unit} is taken as {hours} h"):
        per_hour(service_rate=1, cost=f"1/{unit}")


@pytest.mark.parametrize(
    "options", [{"holding_cost": "€1"}, {"limits": {"mean_operating_cost": "20 CHF"}}]
)
def test_a_model_has_one_currency(options):
    with pytest.raises(InputError, match="one currency"):
        paper_queue(("$7", "8", "5 USD"), **options)


@pytest.mark.parametrize(
    "function",
    [
        np.poly1d([1, 1, 0]),
        np.polynomial.Polynomial([0, 1, 1]),
        lambda n: np.polyval([1, 1, 0], n),
        lambda n: 0.5 * np.power(n, 2) + np.power(n, 2) / 2 + n,
    ],
)
def test_numpy_holding_costs_do_not_overflow(function):
    # M/M/1 at half load has E[n] = 1 and E[n²] = 3.
    assert solve(Queue(1, [Group(1, 2, 0)], function)).cost == close(4)


def test_a_numpy_polynomial_is_proved():
    assert verify(Queue(1, [Group(1, 2, 0)], np.poly1d([1, 1, 0]))).certificate.lower == 4
