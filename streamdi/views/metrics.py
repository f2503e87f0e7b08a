"""A service's state for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamdi.connectors.feed import CAUSES
from streamdi.views.live import HEALTHY, LiveService, Record

_COUNTERS = {
    "messages": "Messages read.",
    "received": "Messages that came: those used, and those skipped.",
    "used": "Messages that gave a monitor a reading.",
    "malformed": "Messages that were malformed or oversized.",
    "unmatched": "Messages that held none of the signals.",
    "refused_readings": "Readings of keys past max_keys.",
    "expired_keys": "Keys forgotten after lying idle.",
    "losses": "Times that the broker was found to have lost messages.",
    "lost_messages": "Messages that the broker lost, where their number is known.",
}
_GAUGES = {
    "connected": "1 while the feed is connected.",
    "monitors": "Monitors being kept.",
    "backlog": "Records that Kafka has and that are not yet read.",
    "silent_seconds": "Seconds since the last message.",
    "checkpoint_age_seconds": "Seconds since the last checkpoint was written.",
}
_VERDICTS = ("x_causes_y", "y_causes_x", "mutual", "none")
_DRIFT_GAUGES = {
    "bits": "The link's bits before and after the latest drift.",
    "gain": "Its gain before and after the latest drift.",
    "delay_seconds": "Its delay before and after the latest drift.",
}


def _drift_values(report: Record) -> Iterator[tuple[str, list[str], float]]:
    drift, step = report["drifts"][-1], report["step_seconds"]
    for when in "before", "after":
        delay = drift[f"delay_{when}"]
        values = drift[f"bits_{when}"], drift[f"gain_{when}"], delay and step and delay * step
        for name, value in zip(_DRIFT_GAUGES, values, strict=True):
            if value is not None:
                yield name, [drift["direction"], drift["change"], when], value


class ServiceCollector(Collector):
    """A stale monitor has no estimates here, so that no alert rests on old numbers."""

    def __init__(self, service: LiveService) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        health = self._service.health()
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"streamdi_{name}", text, health[name])
        for name, text in _GAUGES.items():
            if health[name] is not None:
                yield GaugeMetricFamily(f"streamdi_{name}", text, float(health[name]))
        yield GaugeMetricFamily(
            "streamdi_healthy", "1 while /healthz answers 200.", health["status"] in HEALTHY
        )
        held_up = GaugeMetricFamily(
            "streamdi_held_up", "1 while this holds the feed up.", labels=["cause"]
        )
        for cause in CAUSES:
            held_up.add_metric([cause], cause in health["held_up_by"])
        unused = CounterMetricFamily(
            "streamdi_skipped_messages", "Messages that were not used.", labels=["reason"]
        )
        for reason, number in health["skipped"].items():
            unused.add_metric([reason], number)
        yield from (held_up, unused)

        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"streamdi_{name}", text, labels=["name", "key", *labels])

        stale = gauge("stale", "1 while a monitor's signals are silent.")
        samples = gauge("samples", "Samples that a monitor has used.")
        skipped = gauge("skipped", "Readings left out, and gaps.", "reason")
        verdict = gauge("verdict", "1 for the present verdict.", "verdict")
        tentative = gauge("tentative", "1 while the verdict, or any edge, is tentative.")
        mistimed = gauge("mistimed", "1 while the signals' clocks hide any link.")
        offset = gauge("clock_offset_seconds", "A signal's time less its arrival.", "signal")
        incident = gauge("incident", "1 while an incident is open.", "signal", "kind")
        last_drift = gauge("last_drift_time_seconds", "When the latest drift was found.")
        changes = {
            name: gauge(f"last_drift_{name}", text, "direction", "change", "when")
            for name, text in _DRIFT_GAUGES.items()
        }
        by_field = {
            "bits": gauge("bits", "Influence in bits per sample.", "source", "target"),
            "bits_per_second": gauge("bits_per_second", "The same, a second.", "source", "target"),
            "p_value": gauge("p_value", "The link's p-value.", "source", "target"),
            "delay_seconds": gauge("delay_seconds", "The link's delay.", "source", "target"),
            "gain": gauge("gain", "The target's lasting move for a rise of 1.", "source", "target"),
        }
        gain_bounds = [
            gauge(f"gain_{end}", f"The {end} end of the gain's 95% interval.", "source", "target")
            for end in ("low", "high")
        ]
        for record in self._service.latest():
            who = [record["name"], record["key"] or ""]
            stale.add_metric(who, record["status"] == "stale")
            mistimed.add_metric(who, record["status"] == "mistimed")
            for signal, seconds in record["clock_offsets"].items():
                offset.add_metric([*who, signal], seconds)
            samples.add_metric(who, record["samples"])
            for reason, number in record["skipped"].items():
                skipped.add_metric([*who, reason], number)
            for one in (one for one in record["incidents"] if one["ended"] is None):
                is_role = record["type"] == "report" and one["signal"] in ("x", "y")
                signal = record[one["signal"]] if is_role else one["signal"]
                incident.add_metric([*who, signal, one["kind"]], 1)
            if record.get("drifts"):
                last_drift.add_metric(who, record["drifts"][-1]["time"])
                for name, labels, value in _drift_values(record):
                    changes[name].add_metric([*who, *labels], value)
            if record["status"] != "live":
                continue
            judged = record.get("edges", [record])
            tentative.add_metric(who, any(part["confidence"] != "firm" for part in judged))
            links = [(edge["source"], edge["target"], edge) for edge in record.get("edges", ())]
            if record["type"] == "report":
                x, y = record["x"], record["y"]
                links = [(x, y, record["x_to_y"]), (y, x, record["y_to_x"])]
                for name in _VERDICTS:
                    verdict.add_metric([*who, name], record["verdict"] == name)
            for source, target, link in links:
                for field, family in by_field.items():
                    if link.get(field) is not None:
                        family.add_metric([*who, source, target], link[field])
                for family, bound in zip(
                    gain_bounds, link.get("gain_interval") or (), strict=False
                ):
                    family.add_metric([*who, source, target], bound)
        yield from (stale, mistimed, offset, samples, skipped, verdict, tentative, last_drift)
        yield from (*by_field.values(), *gain_bounds, *changes.values(), incident)
