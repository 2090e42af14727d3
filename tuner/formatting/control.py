"""The measures of control as people read them."""

from collections.abc import Mapping

from tuner.formatting.words import percent

MEASURES = {
    "false_activations_per_min": "false activations per minute",
    "active_error": "active error",
    "instability": "instability",
    "rejection_rate": "rejection rate",
    "onset_delay_ms": "onset delay",
    "gesture_accuracy": "accuracy per gesture",
}
"""Each measure's key, and its name in words."""
EVENT_MEASURES = {
    "events_found": "gestures found",
    "events_wrong": "wrong",
    "events_doubled": "doubled",
    "events_in_time": "found within 700 ms",
    "event_delay_ms": "delay",
    "false_events_per_hour": "false events per hour of rest",
}
COST_NAMES = {"parameters": "parameters", "size_kb": "kB on disk", "decision_ms": "ms per decision"}
"""Each cost of a model, and what its number counts."""
BACKGROUND_CAVEAT = (
    "Background that was recorded from other people or in another lab may be told apart from gestures for that reason "
    "alone."
)


def measure_text(key: str, value: float | None) -> str:
    """A measure's value with its unit; empty if it was not measured."""
    if value is None:
        return ""
    if key.endswith("_ms"):
        return f"{value:.0f} ms"
    return f"{value:.1f}" if key.endswith(("_per_min", "_per_hour")) else percent(value)


def measures_text(measures: Mapping[str, float | None], names: Mapping[str, str] = MEASURES) -> str:
    """Those of the measures in `names` that have a value, on one line."""
    return ", ".join(f"{name} {text}" for key, name in names.items() if (text := measure_text(key, measures.get(key))))


def events_text(false_events_per_min: float | None, events_in_time: float | None) -> str:
    """`2.5 false events per minute and 18.0% of gestures late or missed`, or as much of it as is known."""
    parts = []
    if false_events_per_min is not None:
        parts.append(f"{round(false_events_per_min, 2):g} false events per minute")
    if events_in_time is not None:
        parts.append(f"{percent(1 - events_in_time)} of gestures late or missed")
    return " and ".join(parts)


def cost_number(value: float | None) -> str:
    """`12,345` or `0.62`; empty if it is not known."""
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def costs_text(costs: Mapping[str, float]) -> str:
    return " and ".join(f"{cost_number(value)} {COST_NAMES[key]}" for key, value in costs.items())


def activations_and_delay(false_activations_per_min: float | None, delay_ms: float | None) -> str:
    """`4.2 false activations per minute and 250 ms of delay`, or as much of it as is known."""
    parts = []
    if false_activations_per_min is not None:
        parts.append(f"{round(false_activations_per_min, 2):g} false activations per minute")
    if delay_ms is not None:
        parts.append(f"{round(delay_ms, 1):g} ms of delay")
    return " and ".join(parts)
