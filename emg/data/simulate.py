"""A simulated cohort: people who differ in strength, muscle patterns, band placement and noise."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from emg.data.recording import Description, Recording, Span, Split
from emg.data.store import Contents, DataSet, write_contents
from emg.errors import InputError

RATE_HZ = 200
_MUSCLES = 6
_WEAK = 0.2  # of the usual strength
Plan = list[list[Span]]
"""Per user, one span per recording, which covers the whole recording."""
Fault = Literal["turned band", "weak signal", "dead channel", "alike gestures", "rest under labels"]
"""What can be planted in a user, to see whether a diagnosis finds it."""


def simulate(
    out: Path | str,
    *,
    users: int = 24,
    gestures: int = 5,
    reps: int = 4,
    seconds: float = 2.0,
    channels: int = 8,
    turned: float = 0.2,
    seed: int = 0,
) -> DataSet:
    """Write a cohort in which a share `turned` of the users wear the band turned or mirrored.

    `gestures` includes rest. A quarter of the users each are validation and test users.
    """
    least = {"users": (users, 3), "gestures": (gestures, 2), "reps": (reps, 1), "channels": (channels, 1)}
    for name, (value, bound) in (least | {"seconds": (seconds, 0.5), "seed": (seed, 0)}).items():
        if not value >= bound:
            raise InputError(f"--{name} must be at least {bound}, not {value}.")
    if not 0 <= turned <= 1:
        raise InputError(f"--turned is a share between 0 and 1, not {turned}.")
    length = round(seconds * RATE_HZ)
    classes = ["rest", *(f"gesture{number}" for number in range(1, gestures))]
    active = (length // 5, length - length // 10)
    spans = [Span(0, length, name, active=None if name == "rest" else active) for name in classes]
    ids = tuple(str(number) for number in range(1, users + 1))
    held = max(1, users // 4)
    split = Split(ids[: -2 * held], ids[-2 * held : -held], ids[-held:])
    return simulate_plan(Path(out), [spans * reps] * users, classes, split, channels, turned, seed)


def simulate_plan(
    out: Path,
    plan: Plan,
    classes: list[str],
    split: Split,
    channels: int,
    turned: float,
    seed: int,
    faults: Mapping[str, Fault] | None = None,
) -> DataSet:
    """Write signal for given lengths and labels. `classes[0]` is rest, and users are numbered from 1.

    The users in `faults` get one each, and everyone else is as they would be without.
    """
    description = Description(
        "simulated", RATE_HZ, tuple(classes), classes[0], 128.0, ring=channels > 2, simulated=True
    )
    rng = np.random.default_rng(seed)
    drive = 0.05 + rng.dirichlet(np.full(_MUSCLES, 0.5), len(classes))
    drive[0] = 0
    muscles = (np.arange(_MUSCLES) + rng.uniform(-0.3, 0.3, _MUSCLES)) / _MUSCLES
    synergies = dict(zip(classes, drive, strict=True))
    recordings = (
        recording
        for number, spans in enumerate(plan, 1)
        for recording in _user(
            number, spans, synergies, muscles, channels, turned, seed, (faults or {}).get(str(number))
        )
    )
    samples = sum(span.stop for spans in plan for span in spans)
    return write_contents(out, Contents(description, split, recordings, (samples, channels), np.dtype("int8")))


def _user(
    number: int,
    spans: list[Span],
    synergies: dict[str, np.ndarray],
    muscles: np.ndarray,
    channels: int,
    turned: float,
    seed: int,
    fault: Fault | None,
) -> Iterator[Recording]:
    rng = np.random.default_rng([seed, number])
    electrodes = (np.arange(channels) + rng.normal(0, 0.2)) / channels
    is_turned, turn, side = rng.random() < turned, rng.integers(1, max(2, channels)), rng.choice([-1, 1])
    if is_turned or fault == "turned band":
        electrodes = side * electrodes + turn / channels
    pickup = np.exp(4 * (np.cos(2 * np.pi * (electrodes[None] - muscles[:, None])) - 1))
    strength = rng.lognormal(0, 0.45)
    gain = 45 * (_WEAK if fault == "weak signal" else strength) * rng.lognormal(0, 0.25, channels)
    own = {name: drive * rng.lognormal(0, 0.3, _MUSCLES) for name, drive in synergies.items()}
    noise = rng.uniform(0.8, 2.5)
    if fault == "dead channel":  # its electrode has lost contact, and picks up only noise
        gain[rng.integers(channels)] = 0
    if fault == "alike gestures":
        first, second = rng.choice(list(own)[1:], 2, replace=False)
        own[second] = own[first]
    for index, span in enumerate(spans):
        start, stop = span.active or (span.start, span.stop)
        if fault == "rest under labels" and span.active:
            start, stop = (round(share * span.stop) for share in rng.uniform((0.2, 0.65), (0.35, 0.8)))
            span = replace(span, active=None)
        time = np.arange(span.stop)
        envelope = np.clip(np.minimum(time - start, stop - time) / 10 + 0.5, 0, 1)
        effort = own[span.gesture] * rng.lognormal(0, 0.15, _MUSCLES)
        level = np.hypot(envelope[:, None] * (effort @ pickup) * gain, noise)
        signal = np.rint(level * rng.standard_normal(level.shape, np.float32)).clip(-128, 127)
        yield Recording(str(number), "1", signal.astype(np.int8), (span,), f"user{number}/{index}")
