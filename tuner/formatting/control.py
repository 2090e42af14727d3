"""The measures of control as people read them."""

from collections.abc import Mapping
from typing import Any

from emg.config import Limits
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
    "events_wrong": "gestures that set off a wrong event",
    "events_doubled": "found twice or more",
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
LIMIT_HEADINGS = {
    "false_activations_per_min": "false activations\nper minute",
    "delay_ms": "delay",
    "false_events_per_min": "false events per\nminute, at most",
    "events_in_time": "found within\n700 ms",
}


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


def cost_number(value: float | None) -> str:
    """`12,345` or `0.62`; empty if it is not known."""
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def figures_text(figures: Mapping[str, Any]) -> str:
    """`4.2 false activations per minute and 250 ms of delay`: those of the `figures` that can be limited, if known."""
    limited = (*Limits.model_fields, *COST_NAMES)
    return " and ".join(_figure_text(key, figures[key]) for key in limited if figures.get(key) is not None)


def _figure_text(key: str, value: float) -> str:
    match key:
        case "false_activations_per_min":
            return f"{round(value, 2):g} false activations per minute"
        case "delay_ms":
            return f"{round(value, 1):g} ms of delay"
        case "false_events_per_min":
            return f"{round(value, 2):g} false events per minute"
        case "events_in_time":
            return f"{percent(1 - value)} of gestures late or missed"
    return f"{cost_number(value)} {COST_NAMES[key]}"
