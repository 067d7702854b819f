import pickle
from dataclasses import FrozenInstanceError, replace
from fractions import Fraction

import numpy as np
import pytest

from gsqopt import Group, InputError, Queue, solve, verify
from gsqopt.quantities.quantity import exact
from tests.helpers import close, paper_queue


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"servers": -1}, "servers is -1; it must be a whole number"),
        ({"servers": 2.5}, "servers is 2.5; it must be a whole number"),
        ({"servers": True}, "servers is True"),
        ({"servers": float("nan")}, "servers is nan"),
        ({"servers": "3/h"}, "servers is '3/h'"),
        ({"service_rate": 0}, "service_rate is 0; it must be greater than zero"),
        ({"service_rate": float("inf")}, "service_rate is inf"),
        ({"service_rate": "4 min"}, "a rate such as"),
        ({"service_rate": "4/shift"}, "units: ms, s, min"),
        ({"service_rate": "1,013"}, "ambiguous"),
        ({"cost": "1.200 €"}, "ambiguous"),
        ({"service_rate": 1e300}, "the limit is"),
        ({"service_time": 2}, "exactly one of"),
        ({"cost": -0.5}, "cost is -0.5; it must be zero or more"),
        ({"cost": None}, "cost is missing"),
        ({"name": "a\x1b[0m"}, "control character"),
    ],
)
def test_a_bad_group_names_the_field(fields, message):
    with pytest.raises(InputError, match=message):
        Group(**{"servers": 2, "service_rate": 3, "cost": 1} | fields)


@pytest.mark.parametrize("arrival_rate", [0.3, 0.31])
def test_capacity_is_compared_exactly(arrival_rate):
    assert 3 * 0.1 > 0.3
    with pytest.raises(InputError, match=r"capacity of 0\.3"):
        Queue(arrival_rate, [Group(3, 0.1, 1)])


def test_a_load_next_to_one_keeps_its_precision():
    assert solve(Queue(0.999999999999, [Group(1, 1, 0)])).cost == close(999999999999)


def test_names_must_differ():
    with pytest.raises(InputError, match="'a' is used by 2 groups"):
        Queue(1, [Group(1, 2, 1, "a"), Group(1, 2, 1, " a")])


def test_a_group_without_servers_changes_nothing():
    queue = paper_queue()
    result = verify(replace(queue, groups=[Group(0, 1, 0.01), *queue.groups, Group(0, 99, 1e9)]))
    assert (result.verdict, result.scale_economies) == ("proved", True)
    assert result.solution.thresholds == (None, 1, 9, 21, None)


def test_equal_ratios_put_the_faster_first_although_floats_differ():
    assert 0.3 / 0.1 < 3 / 1
    queue = Queue(0.5, [Group(1, 0.1, 0.3), Group(1, 1, 3)])
    assert (queue.c_mu_order, queue.scale_economies) == ((1, 0), True)


def test_numpy_numbers_are_accepted():
    group = Group(np.int64(2), np.float64(1.8), np.float32(0.1))
    assert (group.servers, exact(group.service_rate)) == (2, Fraction(9, 5))
    assert exact(group.cost) == Fraction(1, 10)


def test_a_queue_is_immutable_and_survives_pickling():
    queue = Queue("1/min", [Group(2, cost="1/h", service_time="7 s")], "n^2 /h")
    with pytest.raises(FrozenInstanceError):
        queue.arrival_rate = 1
    copy = pickle.loads(pickle.dumps(queue))
    assert copy == queue
    assert exact(copy.groups[0].service_rate) == Fraction(3600, 7)


def test_units_are_converted_exactly_to_that_of_the_costs():
    group = Group(2, cost="0.39/h", service_time="7 min")
    queue = Queue("0.1/min", [group], "0.01/min", limits={"mean_wait": "30 s"})
    assert (queue.unit, queue.arrival_rate) == ("h", 6)
    assert exact(queue.groups[0].service_rate) == Fraction(60, 7)
    assert exact(queue.limits[0].bound) == Fraction(1, 120)
    assert queue.holding_cost(10) == close(6)


def test_time_unit_is_the_unit_of_bare_numbers_and_results():
    queue = Queue(1, [Group(1, "120/h", "60/h")], 2, time_unit="minutes")
    assert solve(queue).cost == close(2 * 1 + 1 * 0.5)  # M/M/1 at half load


@pytest.mark.parametrize("bare", ["arrival_rate", "holding_cost", "limits"])
def test_bare_numbers_beside_units_are_refused(bare):
    fields = {"arrival_rate": "1/h", "holding_cost": "1/h", "limits": None}
    fields[bare] = {"mean_wait": 1} if bare == "limits" else 1
    with pytest.raises(InputError, match=f"{bare}.* has none.*time_unit"):
        Queue(groups=[Group(1, "2/h", "1/h")], **fields)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"mean_respons_time": 1}, "Did you mean 'mean_response_time'"),
        ({"mean_wait": -1}, "limits.mean_wait is -1"),
        ({"backlog": {"above": 3}}, "probability = "),
        ({"backlog": {"above": 3, "probability": 2}}, "0 to 1"),
        ({"mean_servers_on": {"quick": 1}}, "'quick' is unknown"),
        ({"mean_servers_on": 1}, "Name the group"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(InputError, match=message):
        paper_queue(limits=limits)
