"""A config's signal `steps` as people say them."""

from typing import Any

Step = dict[str, Any]


def is_steps(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(step, dict) and "kind" in step for step in value)


def steps_text(steps: list[Step]) -> str:
    """`resample to at most 600 Hz + high-pass 20 Hz + notch`. Every option is given, so no two lists read the same."""
    return " + ".join(map(_step_text, steps)) or "none"


def _step_text(step: Step) -> str:
    name, options = str(step["kind"]), {key: value for key, value in step.items() if key != "kind"}
    match step:
        case {"kind": "butterworth", "low_hz": int() | float() as low, "high_hz": int() | float() as high, **options}:
            name = f"band-pass {low:g} to {high:g} Hz"
        case {"kind": "butterworth", "low_hz": int() | float() as low, **options}:
            name = f"high-pass {low:g} Hz"
        case {"kind": "butterworth", "high_hz": int() | float() as high, **options}:
            name = f"low-pass {high:g} Hz"
        case {"kind": "notch", "mains_hz": int() | float() as mains, **options}:
            name = f"notch {mains:g} Hz"
        case {"kind": "resample", "max_rate_hz": int() | float() as rate, **options}:
            name = f"resample to at most {rate:g} Hz"
    listed = ", ".join(key if value is True else f"{key} {value}" for key, value in options.items())
    return f"{name} ({listed})" if listed else name
