"""Finds the HorizontalPodAutoscaler or KEDA ScaledObject in a file, and reads its settings."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from gsqopt.base import size_caps
from gsqopt.base.errors import InputError, located, require_choice, shown, suggestion
from gsqopt.files.documents import parse_document
from gsqopt.files.manifests.metrics import (
    Found,
    Place,
    cpu_metric,
    hpa_metric,
    keda_metric,
    read_quantity,
)
from gsqopt.files.text import decode, read_bytes
from gsqopt.model.autoscaler import DOWN, QUANTITIES, UP, Autoscaler, Direction, Keda, RateLimit
from gsqopt.quantities.quantity import read_count

_HPA_KEYS = (
    "scaleTargetRef",
    "minReplicas",
    "maxReplicas",
    "metrics",
    "behavior",
    "targetCPUUtilizationPercentage",
)
_KEDA_KEYS = (
    "scaleTargetRef",
    "minReplicaCount",
    "maxReplicaCount",
    "idleReplicaCount",
    "pollingInterval",
    "cooldownPeriod",
    "initialCooldownPeriod",
    "triggers",
    "advanced",
    "fallback",
)
_ADVANCED_KEYS = ("horizontalPodAutoscalerConfig", "restoreToOriginalReplicaCount")
_DIRECTION_KEYS = ("stabilizationWindowSeconds", "policies", "selectPolicy", "tolerance")


@dataclass(frozen=True)
class Manifest:
    """A place starts with the number of the document in the file."""

    text: str
    autoscaler: Autoscaler
    target_place: Place | None
    least_place: Place
    behavior_place: Place


def is_manifest(source: object) -> bool:
    if not isinstance(source, str | PathLike):
        return False
    path = Path(source)
    if path.suffix.lower() in (".yaml", ".yml"):
        return True
    return os.path.isfile(path) and b"apiVersion" in path.read_bytes()[: size_caps.MODEL_BYTES.most]


def read_manifest(path: str | PathLike[str], quantities: Sequence[str]) -> Manifest:
    with located(str(path)):
        return parse_manifest(decode(read_bytes(Path(path), size_caps.MODEL_BYTES)), quantities)


def parse_manifest(text: str, quantities: Sequence[str]) -> Manifest:
    """`quantities` are what the user says the metrics measure: one for all, or one for each."""
    if re.search(r"(?m)^[^#\n'\"]*\{\{[ -]*[.$a-z]", text):
        raise InputError("it is a template. Render it first, as with `helm template`.")
    documents = parse_document(text, "YAML documents")
    found = [pair for i, document in enumerate(documents) for pair in _autoscalers(document, (i,))]
    if len(found) != 1:
        count = (
            "several autoscalers. Keep one"
            if found
            else "no HorizontalPodAutoscaler or ScaledObject"
        )
        raise InputError(f"it holds {count}.")
    place, document = found[0]
    try:
        return _read(text, (*place, "spec"), document, quantities)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        cause = (
            f"{error} is missing" if isinstance(error, KeyError) else "a block has the wrong shape"
        )
        raise InputError(f"its {document['kind']} cannot be read: {cause}.") from None


def _autoscalers(document: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    kind = document.get("kind") if isinstance(document, Mapping) else None
    if kind in ("HorizontalPodAutoscaler", "ScaledObject"):
        yield place, document
    elif str(kind).endswith("List"):
        for i, item in enumerate(document.get("items") or ()):
            yield from _autoscalers(item, (*place, "items", i))


def _read(text: str, place: Place, document: Any, quantities: Sequence[str]) -> Manifest:
    for key, value in ((document.get("metadata") or {}).get("annotations") or {}).items():
        if (
            re.match(r"autoscaling\.(keda\.sh/pause|alpha.*/(metrics|behavior))", key)
            and value != "false"
        ):
            raise InputError(f"the annotation {shown(key)} cannot be modelled. Remove it.")
    is_keda = document["kind"] == "ScaledObject"
    spec = _known(document["spec"], "spec", _KEDA_KEYS if is_keda else _HPA_KEYS)
    metrics = _metrics(spec, is_keda, quantities)
    if is_keda:
        path: Place
        least_key, path = (
            "minReplicaCount",
            ("advanced", "horizontalPodAutoscalerConfig", "behavior"),
        )
        config = _known(spec.get("advanced"), "advanced", _ADVANCED_KEYS).get(
            "horizontalPodAutoscalerConfig"
        )
        behavior = _known(config, "advanced", ("name", "behavior")).get("behavior")
        least, most = _count(spec, least_key, 0), _count(spec, "maxReplicaCount", 100, least=1)
    else:
        least_key, path, behavior = "minReplicas", ("behavior",), spec.get("behavior")
        least, most = (
            _count(spec, least_key, 1, least=1),
            read_count(spec["maxReplicas"], "maxReplicas", 1),
        )
    if least > most:
        raise InputError(f"{least_key} is {least}, which is above the maximum of {most}.")
    halves = _known(behavior, "behavior", ("scaleUp", "scaleDown"))
    autoscaler = Autoscaler(
        least,
        most,
        tuple(found.metric for found in metrics),
        _direction(halves.get("scaleUp"), "scaleUp", UP),
        _direction(halves.get("scaleDown"), "scaleDown", DOWN),
        has_behavior=behavior is not None,
        keda=_keda(spec) if is_keda else None,
    )
    target = metrics[0].place and (*place, *metrics[0].place)
    return Manifest(text, autoscaler, target, (*place, least_key), (*place, *path))


def _metrics(spec: Mapping[str, Any], is_keda: bool, quantities: Sequence[str]) -> list[Found]:
    key, read = ("triggers", keda_metric) if is_keda else ("metrics", hpa_metric)
    entries = spec[key] if is_keda else spec.get(key)
    for quantity in quantities:
        require_choice("metric", quantity, QUANTITIES)
    if len(quantities) not in (0, 1, len(entries or [0])):
        raise InputError("give --metric once, or once for each of its metrics.")
    chosen: list[str | None] = [*quantities] or [None]
    chosen *= len(entries or [0])
    if not entries:
        key = "targetCPUUtilizationPercentage"
        return [
            Found(cpu_metric("cpu", spec.get(key, 80), chosen[0]), (key,) if key in spec else None)
        ]
    found = [read(entry, quantity) for entry, quantity in zip(entries, chosen, strict=False)]
    return [Found(metric, place and (key, i, *place)) for i, (metric, place) in enumerate(found)]


def _keda(spec: Mapping[str, Any]) -> Keda:
    if _count(spec, "idleReplicaCount", 0):
        raise InputError("idleReplicaCount can be modelled only if it is 0.")
    return Keda(
        _count(spec, "pollingInterval", 30, least=1),
        _count(spec, "cooldownPeriod", 300),
        _count(spec, "initialCooldownPeriod", 0),
        idles_at_zero=spec.get("idleReplicaCount") is not None,
    )


def _direction(data: object, name: str, default: Direction) -> Direction:
    rules = _known(data, name, _DIRECTION_KEYS)
    select, limits = rules.get("selectPolicy") or "Max", []
    require_choice("selectPolicy", select, ("Max", "Min", "Disabled"))
    for policy in rules.get("policies") or ():
        require_choice("the policy's type", policy["type"], ("Pods", "Percent"))
        value, period = (read_count(policy[key], key, 1) for key in ("value", "periodSeconds"))
        limits.append(RateLimit(policy["type"], value, period))
    return Direction(
        _count(rules, "stabilizationWindowSeconds", default.window),
        tuple(limits) or default.limits,
        select,
        read_quantity(rules.get("tolerance", default.tolerance), "tolerance", zero_allowed=True),
    )


def _known(data: Any, name: str, keys: Sequence[str]) -> Mapping[str, Any]:
    for key in data or ():
        if key not in keys:
            raise InputError(f"{shown(key)} in {name} cannot be modelled. {suggestion(key, keys)}")
    return dict(data or {})


def _count(data: Mapping[str, Any], key: str, default: int, least: int = 0) -> int:
    return default if data.get(key) is None else read_count(data[key], key, least)
