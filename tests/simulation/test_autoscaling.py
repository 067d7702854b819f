"""The tabulated cases are from Kubernetes' own tests (Apache-2.0). The timelines are by hand."""

import json
from dataclasses import replace

import pytest
import yaml

import gsqopt
from gsqopt import Group, InputError, Queue
from gsqopt.files.manifests.editing import retuned_text
from gsqopt.files.manifests.reading import parse_manifest
from gsqopt.model.autoscaler import DOWN, UP, Autoscaler, Direction, Metric, RateLimit
from gsqopt.simulation.autoscaling import HorizontalPodAutoscaler, limited, recommend
from tests.logs import hpa, in_seconds, keda

pytestmark = pytest.mark.filterwarnings("ignore::gsqopt.GsqoptWarning")

METRIC = Metric("load", "in-system", 10, "average")
SCALER = Autoscaler(1, 1000, (METRIC,))


def rules(select="Max", **limits):
    return Direction(0, tuple(RateLimit(kind, n, 60) for kind, n in limits.items()), select)


@pytest.mark.parametrize(
    ("current", "wanted", "direction", "earlier", "result"),
    [
        (10, 50, UP, 0, 20),
        (10, 500, rules(Pods=100, Percent=100), 0, 110),
        (3, 1000, rules(Percent=1), 0, 4),
        (100, 2, rules(Pods=20, Percent=1), 0, 80),
        (100, 500, rules(Pods=5), 15, 100),
        (100, 500, rules(Percent=200), 15, 255),
        (100, 0, rules(Percent=50), -12, 56),
        (100, 2, rules("Min", Pods=20, Percent=1), 0, 99),
        (100, 2, rules("Disabled", Pods=20), 0, 100),
        (100, 2, DOWN, 0, 2),
    ],
)
def test_rate_limits(current, wanted, direction, earlier, result):
    assert limited(direction, current, wanted, [(10, earlier), (70, 40)]) == result


@pytest.mark.parametrize(("earlier", "result"), [({480: 4, 540: 5}, 5), ({0: 10, 60: 9}, 3)])
def test_stabilisation(earlier, result):
    autoscaler = HorizontalPodAutoscaler(SCALER, 1)
    autoscaler.recommendations.extend(earlier.items())
    assert autoscaler.sync(600, 5, 3) == result


@pytest.mark.parametrize(
    ("basis", "total", "ready", "result"),
    [
        ("average", 105, 10, 10),
        ("average", 111, 2, 12),
        ("value", 15, 4, 6),
        ("value", 10.5, 4, 10),
        ("pods", 70, 4, 10),
        ("pods", 20, 4, 2),
        ("pods", 150, 4, 15),
    ],
)
def test_recommendations_at_ten_replicas(basis, total, ready, result):
    assert recommend(SCALER, replace(METRIC, basis=basis), total, 10, ready) == result


def paid(file, manifest, times, service="10 min", startup=0, **options):
    """The changes in the servers that are paid for, by the second."""
    group = Group(100, service_time=service, cost=1, startup_time=startup)
    queue = Queue(0.001, [group], time_unit="s")
    path = file("manifest.yaml", manifest)
    result = gsqopt.replay(queue, in_seconds(times), path, service_times="constant", **options)
    rows = result.policies[0].timeline
    return {round(row["time"], 6): row["on"][0] + row["starting"][0] for row in rows}


@pytest.mark.parametrize(
    ("more", "counts"), [("", [1, 4, 8, 16, 30]), ("  behavior: {}", [1, 5, 10, 20, 30])]
)
def test_any_behavior_block_changes_how_it_scales_up(file, more, counts):
    timeline = paid(file, hpa(target=1, more=more), [0] * 30)
    assert list(timeline.items())[:5] == list(zip([0, 15, 30, 45, 60], counts, strict=True))


def test_it_scales_down_only_after_its_window(file):
    """The last recommendation of 3 is at 15 s."""
    timeline = paid(file, hpa(target="1000m"), [0, 0, 0, 1000], service=20)
    assert timeline == {0: 1, 15: 3, 315: 2, 330: 1}


def test_keda_sleeps_wakes_and_cools_down(file):
    """It is active at the polls of 30 and 60 s, and then idle until the last request."""
    timeline = paid(file, keda(), [0, 1000], service=10, startup=25)
    assert timeline == {0: 0, 30: 1, 55: 1, 390: 0, 1020: 1, 1045: 1}


def test_keda_needs_more_than_its_activation_value(file):
    manifest = keda(metadata='queueLength: "5", activationQueueLength: "2"')
    assert list(paid(file, manifest, [0, 0, 100, 2000], service=1))[:2] == [0, 120]


@pytest.mark.parametrize(
    ("metric", "replicas"), [("in-system", 4), ("waiting", 3), ("per-second", 2), ("busy", 4)]
)
def test_the_metric_can_be_any_quantity(file, metric, replicas):
    """At 15 s, one request is in service and three wait."""
    target = {"per-second": "200m", "busy": 25}.get(metric, 1)
    assert paid(file, hpa(target), [0, 1, 2, 3], metric=metric)[15] == replicas


@pytest.mark.parametrize(
    ("manifest", "quantity"),
    [
        (hpa(metric="http_requests_per_second"), "per-second"),
        (hpa(metric="queue_messages_ready"), "waiting"),
        (
            keda(
                scaler="prometheus", metadata="threshold: 9, query: 'rate(http_seconds_count[1m])'"
            ),
            "per-second",
        ),
        (hpa(metric='"vllm:num_requests_running"'), "in-system"),
        (keda(metadata="queueLength: 5, scaleOnInFlight: 'false'"), "waiting"),
        (keda(scaler="rabbitmq", metadata="value: 5, protocol: http"), "in-system"),
        (keda(scaler="rabbitmq", metadata="value: 5, mode: MessageRate"), "per-second"),
        (
            keda(scaler="prometheus", metadata="threshold: 9, query: 'sum(rate(hits[2m]))'"),
            "per-second",
        ),
        (
            (
                "apiVersion: autoscaling/v2beta1\nkind: HorizontalPodAutoscaler\nspec: "
                "{maxReplicas: "
                "3, metrics: [{type: Pods, pods: {metricName: qps, targetAverageValue: 1k}}]}"
            ),
            "per-second",
        ),
    ],
)
def test_it_says_what_it_took_the_metric_to_be(file, manifest, quantity):
    queue = Queue(1, [Group(100, 1, 1)], time_unit="s")
    result = gsqopt.replay(queue, in_seconds([0, 1]), file("m.yaml", manifest))
    assert result.to_dict()["policies"][0]["metrics"][0]["taken_as"] == quantity
    assert "is taken as" in str(result)


def on_a_resource(name):
    target = f"{{name: {name}, target: {{type: Utilization, averageUtilization: 70}}}}"
    return hpa(more=f"    - {{type: Resource, resource: {target}}}")


@pytest.mark.parametrize(
    ("manifest", "reason"),
    [
        (on_a_resource("memory"), "'memory' cannot be modelled"),
        (on_a_resource("cpu"), "--metric busy"),
        (hpa(metric="request_latency_seconds"), "request_latency_seconds"),
        (hpa(metric="http_response_time_seconds"), "cannot be modelled"),
        (hpa(metric="http_requests_per_minute"), "cannot be modelled"),
        (hpa(metric="RequestCount"), "cannot be modelled"),
        *(
            (keda(scaler="prometheus", metadata=f"threshold: 9, query: '{query}'"), "plain total")
            for query in [
                "60 * sum(rate(http_requests_total[1m]))",
                "jobs_pending / 10",
                "avg(vllm:num_requests_waiting)",
                "max_over_time(queue_depth[10m])",
                'sum(rate(http_requests_total{code=~"5.."}[1m]))',
            ]
        ),
        (keda(metadata="queuelength: 1"), "Did you mean 'queueLength'"),
        (keda(metadata="queueLengthFromEnv: TARGET"), "queueLengthFromEnv"),
        (keda(scaler="cron"), "cron"),
        (keda(more="  advanced: {scalingModifiers: {formula: a}}"), "scalingModifiers"),
        (hpa(more="  behaviour: {}"), "Did you mean 'behavior'"),
        (hpa(least=5, most=2), "above the maximum"),
        (hpa(target="{{ .Values.target }}"), "template"),
        (hpa() + "---\n" + keda(), "several"),
        ("kind: Service", "no HorizontalPodAutoscaler"),
        ("kind: HorizontalPodAutoscaler", "'spec' is missing"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(file, manifest, reason):
    with pytest.raises(InputError, match=reason):
        paid(file, manifest, [0, 1])


@pytest.mark.parametrize(
    "text",
    [
        hpa(),
        hpa(more="  behavior:"),
        hpa(more="  behavior: {scaleUp: {selectPolicy: Min}}"),
        hpa(more="  behavior:\n    scaleDown:\n      stabilizationWindowSeconds: 10"),
        keda(scaler="prometheus", metadata='threshold: "5"'),
        json.dumps(yaml.safe_load(keda(scaler="prometheus", metadata='threshold: "5"'))),
    ],
)
def test_an_edit_changes_the_settings_and_nothing_else(text):
    manifest = parse_manifest(text, ())
    edited = retuned_text(manifest, manifest.autoscaler.retuned(2.5, 3, 60))
    spec = list(yaml.safe_load_all(edited))[-1]["spec"]
    config = spec.get("advanced", {}).get("horizontalPodAutoscalerConfig", spec)
    assert config["behavior"]["scaleDown"] == {"stabilizationWindowSeconds": 60}
    assert spec.get("minReplicas", spec.get("minReplicaCount")) == 3
    assert "2500m" in edited or '"2.5"' in edited
    assert edited.count("#") == text.count("#")
