import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from gsqopt import GsqoptWarning, InputError, example, sweep
from tests.helpers import CASES, close, paper_queue

RATES = [2, 5, 20, 30, 38, 39]
COSTS = [CASES[f"example 3, arrival rate {rate}"]["optimal_cost"] for rate in RATES]


def test_an_overloaded_point_is_a_row():
    frame = sweep(paper_queue(), arrival_rate=[40, *RATES])
    assert frame["status"].tolist() == ["overloaded"] + ["optimal"] * 6
    assert pd.isna(frame["cost"][0])
    assert frame["cost"][1:].tolist() == close(COSTS)
    assert frame["threshold.slow"][1:].tolist() == [30, 27, 13, 8, 8, 8]


def test_cost_weight():
    expected = [CASES[f"example 4, weight {v}"]["optimal_cost"] for v in (0.1, 3)]
    assert sweep(paper_queue(), cost_weight=[0.1, 3])["cost"].tolist() == close(expected)


def test_a_named_group_and_the_gap_of_the_rule():
    frame = sweep(
        paper_queue(), {"medium.cost": [4], "slow.cost": [3, 1.8], "slow.service_time": [0.5]}
    )
    assert frame["cost"].tolist() == close([12.5705948760091, 12.565911057539035])
    assert frame["c_mu_relative_gap"].round(4).tolist() == [0, 0.0607]


def test_a_limit():
    queue = paper_queue(limits={"mean_response_time": 1})
    frame = sweep(queue, {"limits.mean_response_time": [0.17, 0.18]})
    assert frame["status"].tolist() == ["limits cannot be met", "optimal"]
    assert frame["cost"][1] == close(13.787428466)


def test_scenarios_keep_their_labels_and_units(tmp_path):
    (tmp_path / "day.csv").write_text("Hour;Arrival rate (per s)\n07:00;15,0\n08:00;1.500,0\n")
    with pytest.warns(GsqoptWarning, match="labels only: 'Hour'"):
        frame = sweep(
            example("gpu-fleet"), scenarios=tmp_path / "day.csv", holding_cost=["1.2*n/day"]
        )
    assert frame[["Hour", "arrival_rate", "status", "time_unit"]].values.tolist() == [
        ["07:00", 54_000, "optimal", "h"],
        ["08:00", 5_400_000, "overloaded", "h"],
    ]
    assert frame["cost"][0] == close(1.884820399)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "nothing to sweep"),
        ({"arival_rate": [1]}, "Did you mean 'arrival_rate'"),
        ({"arrival_rate": [1, -1]}, "point 2: arrival_rate is -1"),
        ({"fast.servers": [1.5]}, "whole number"),
        ({"arrival_rate": ["1/h"]}, "no units"),
        ({"arrival_rate": range(1, 2000), "cost_weight": range(2000)}, "the limit is"),
    ],
)
def test_bad_sweeps(vary, message):
    with pytest.raises(InputError, match=message):
        sweep(paper_queue(), vary)


def test_a_bare_value_for_a_model_in_units_is_refused():
    with pytest.raises(InputError, match="arrival_rate has none"):
        sweep(example("gpu-fleet"), arrival_rate=[900])


def test_on_two_cores():
    queue = paper_queue(holding_cost=lambda n: n)
    assert sweep(queue, arrival_rate=RATES, jobs=2)["cost"].tolist() == close(COSTS)


def test_on_a_dask_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            frame = sweep(paper_queue(), arrival_rate=RATES)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert frame["cost"].tolist() == close(COSTS)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_on_other_backends(backend):
    with joblib.parallel_config(backend=backend):
        assert sweep(paper_queue(), arrival_rate=RATES, jobs=2)["cost"].tolist() == close(COSTS)


def test_a_swept_limit_is_checked_like_one_in_a_file():
    queue = paper_queue(limits={"backlog": {"above": 8, "probability": 0.1}})
    with pytest.raises(InputError, match="it must be 0 to 1"):
        sweep(queue, {"limits.backlog": [5]})
