"""What a manifest's metrics measure, and where each keeps its target."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

from gsqopt.base.errors import InputError, note, require_choice, shown, suggestion
from gsqopt.model.autoscaler import Metric
from gsqopt.quantities.quantity import read_number, scaled

Place = tuple[str | int, ...]  # the keys that lead to a value

_SUFFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1, "k": 1e3, "M": 1e6, "Ki": 1024, "Mi": 2**20}
# The first pattern that a name or query matches decides. None cannot be modelled.
_MEANINGS = {
    r"rate\([\w:]*_(seconds|duration|latency)_count\[": "per-second",  # a histogram's requests
    (
        r"memory|bytes|latency|duration|quantile|(?<![a-z])(age|cpu|gpu|tokens?)(?![a-z])|util"
        r"|usage|error|(?<![a-z])(time|(?<!per_)seconds|ms|ratio|percent\w*)(?![a-z])"
        r"|per.?(min|hour)"
        r"|request_count\w*$"
    ): None,
    r"per.?sec|(?<![a-z])([rqt]ps|i?rate)(?![a-z])": "per-second",
    (
        r"running|in.?flight|concurren|active|unack|undelivered|ongoing|outstanding|in.?progress"
        r"|lag(?![a-z])"
    ): "in-system",
    r"waiting|pending|ready|visible|queued|queue.?(size|length|depth)|backlog": "waiting",
    r"in.?system|queue|connections": "in-system",
}
_NAME = r"[\w:.|/-]+"
_TERM = rf"({_NAME}|i?rate\({_NAME}\[\d+[smh]\]\))"
_SUM = rf"({_TERM}|sum\({_TERM}(\+{_TERM})*\))"
_PLAIN_TOTAL = re.compile(rf"{_SUM}(\+{_SUM})*")
_SOME_OUTCOMES = re.compile(r"(code|status|outcome|result)\w*\s*[=!]")
_TARGET_KEYS = (
    "value",
    "queueLength",
    "threshold",
    "listLength",
    "lagThreshold",
    "messageCount",
    "targetValue",
    "targetQueueLength",
    "targetQueueSize",
    "queueSize",
    "subscriptionSize",
    "targetMetricValue",
    "pendingEntriesCount",
    "targetQueryValue",
    "queryValue",
    "msgBacklogThreshold",
)
_LIKE_A_TARGET = r"^(?!activation).*(len|thres|count$|size|target|value)"
_SCALERS = {"kafka": "in-system", "aws-sqs-queue": "in-system", "redis": "waiting"}
_DEFAULT_TARGETS = {"kafka": 10, "gcp-pubsub": 10}


class Found(NamedTuple):
    metric: Metric
    place: Place | None  # of the target within the entry; None if the manifest relies on a default


def read_quantity(value: object, field: str, *, zero_allowed: bool = False) -> float:
    """As Kubernetes writes numbers: 5, "5" or 500m."""
    written = re.fullmatch(r"([\d.]+(?:[eE][+-]?\d+)?)([a-zA-Z]*)", str(value).strip())
    if not written or written[2] not in _SUFFIXES:
        raise InputError(f"{field} is {shown(value)}. Write a number such as 5 or 500m.")
    number = read_number(written[1], field, "plain", zero_allowed=zero_allowed)
    return float(scaled(number, _SUFFIXES[written[2]]))


def hpa_metric(entry: Mapping[str, Any], chosen: str | None) -> Found:
    kind = entry["type"]
    require_choice(
        "the metric's type", kind, ("External", "Object", "Pods", "Resource", "ContainerResource")
    )
    key = kind[0].lower() + kind[1:]
    source = entry[key]
    if kind.endswith("Resource"):
        name, places = (
            source["name"],
            [("target", "averageUtilization"), ("targetAverageUtilization",)],
        )
        place = next((p for p in places if _holds(source, p)), None)
        return Found(cpu_metric(name, place and _at(source, place), chosen), (key, *(place or ())))
    name = source["metricName"] if "metricName" in source else source["metric"]["name"]
    places = [
        ("target", "averageValue"),
        ("targetAverageValue",),
        ("averageValue",),
        ("target", "value"),
        ("targetValue",),
    ]
    if source.get("target", {}).get("type") == "Value":
        places.reverse()
    place = next((p for p in places if _holds(source, p)), None)
    if place is None:
        raise InputError(f"the metric {shown(name)} has no target value.")
    basis = "pods" if kind == "Pods" else "average" if "verage" in place[-1] else "value"
    target = read_quantity(_at(source, place), place[-1])
    return Found(Metric(name, chosen or _meaning(name), target, basis), (key, *place))


def cpu_metric(resource: str, utilization: object, chosen: str | None) -> Metric:
    if resource != "cpu" or utilization is None:
        raise InputError(
            f"the metric {shown(resource)} cannot be modelled, since a log of requests does not "
            "tell it. Replay a copy of the manifest without it."
        )
    if chosen != "busy":
        raise InputError(
            "the metric 'cpu' does not follow from a log of requests. If a pod uses all of its CPU "
            "request while it serves, and none otherwise, add --metric busy."
        )
    return Metric(
        "cpu",
        "busy",
        read_quantity(utilization, "the utilization"),
        "pods",
        math.inf,
        is_whole=True,
    )


def keda_metric(trigger: Mapping[str, Any], chosen: str | None) -> Found:
    scaler, data = trigger["type"], trigger.get("metadata") or {}
    basis = trigger.get("metricType") or data.get("type")
    if scaler in ("cpu", "memory"):
        utilization = data["value"] if basis == "Utilization" else None
        return Found(cpu_metric(scaler, utilization, chosen), ("metadata", "value"))
    if scaler == "cron" or _is_set(trigger.get("useCachedMetrics")):
        raise InputError(
            f"{'the cron trigger' if scaler == 'cron' else 'useCachedMetrics'} cannot be modelled."
        )
    key = next((key for key in _TARGET_KEYS if key in data), None)
    if key is None and (strays := [k for k in data if re.search(_LIKE_A_TARGET, k.lower())]):
        raise InputError(
            f"{shown(strays[0])} in the {shown(scaler)} trigger cannot be modelled. "
            f"{suggestion(strays[0], _TARGET_KEYS)}"
        )
    if key is None and scaler not in (
        *_SCALERS,
        *_DEFAULT_TARGETS,
        "azure-queue",
        "azure-servicebus",
    ):
        raise InputError(f"no target was found in the {shown(scaler)} trigger.")
    target = read_quantity(data[key], key) if key else _DEFAULT_TARGETS.get(scaler, 5)
    activation = next((data[key] for key in data if key.startswith("activation")), 0)
    text = str(data.get("query") or data.get("metricName") or scaler)
    window = re.search(r"(?:\[|:i?rate)(\d+)([smh])\b", text)
    metric = Metric(
        text,
        chosen or _keda_meaning(scaler, data, text),
        target,
        "value" if basis == "Value" else "average",
        read_quantity(activation, "the activation value", zero_allowed=True),
        int(window[1]) * {"s": 1, "m": 60, "h": 3600}[window[2]] if window else Metric.window,
        is_whole=scaler != "prometheus",
    )
    return Found(metric, ("metadata", key) if key else None)


def _keda_meaning(scaler: str, data: Mapping[str, Any], text: str) -> str:
    if scaler == "rabbitmq":
        require_choice("the mode", data.get("mode", "QueueLength"), ("QueueLength", "MessageRate"))
        if data.get("mode") == "MessageRate":
            return "per-second"
        over_http = data.get("protocol") == "http" or str(data.get("host")).startswith("http")
        counts_all = over_http and not _is_set(data.get("excludeUnacknowledged"))
        return "in-system" if counts_all else "waiting"
    if scaler == "aws-sqs-queue" and not _is_set(data.get("scaleOnInFlight", "true")):
        return "waiting"
    return _SCALERS.get(scaler) or _meaning(text)


def _meaning(text: str) -> str:
    # Labels say whose it is, and not what.
    bare = re.sub(r"\{[^}]*\}|\bby ?\([^)]*\)|\bor (on\(\) ?)?vector\(0\)|\s", "", text)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", bare).lower()
    meanings = [meaning for pattern, meaning in _MEANINGS.items() if re.search(pattern, words)]
    is_scaled = re.search(r"/\d|(^|\+)[\d.]+($|\+)", words)
    if not _PLAIN_TOTAL.fullmatch(words) or is_scaled or _SOME_OUTCOMES.search(text):
        raise InputError(
            f"the query {shown(text)} cannot be modelled, since it is no plain total of requests. "
            "Rewrite it and its target as one, or say that it is one with --metric in-system, "
            "waiting or per-second."
        )
    if not meanings:
        note(f"The name {shown(text)} does not say what it measures. Check what it is taken as.")
    meaning = meanings[0] if meanings else "in-system"
    if meaning is None:
        raise InputError(
            f"the metric {shown(text)} cannot be modelled. If it does count requests, say how "
            "with --metric in-system, waiting or per-second."
        )
    return meaning


def _is_set(flag: object) -> bool:
    return str(flag).lower() == "true"


def _holds(data: Any, place: Place) -> bool:
    return not place or (
        isinstance(data, Mapping) and place[0] in data and _holds(data[place[0]], place[1:])
    )


def _at(data: Any, place: Place) -> Any:
    return reduce(getitem, place, data)
