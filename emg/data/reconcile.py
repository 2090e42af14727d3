"""Making another cohort's recordings like ours: the gestures' names, the rate, the unit and gain, and the placement.

Our side is known only by its `Description` and by a `Profile` of its training users, so a saved model can stand for it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy  # its slow submodules load on first use

from emg.arithmetic import ceil_div
from emg.data.gestures import matched_gestures
from emg.data.names import canonical, some
from emg.data.recording import Description, Recording, Span, is_rest
from emg.data.ring import distances, mean_pattern, placements, session_patterns, usual_pattern
from emg.data.store import DataSet
from emg.errors import InputError

_SPANS_PER_GESTURE = 60
_LONGEST_S = 5
_LARGEST_DENOMINATOR = 500
_ENVELOPE_SPREAD = 0.3


@dataclass(frozen=True)
class Profile:
    """What a cohort's training users show of its signal. It holds plain values only, so `asdict` can store it."""

    channel_names: list[str]
    is_envelope: bool
    """Whether the signal is rectified, and does not swing round a baseline."""
    baseline: list[float]
    """Each channel's offset; 0 for an envelope."""
    strengths: dict[str, float]
    """Each gesture's usual root mean square. Like the next, it leaves rest out."""
    patterns: dict[str, list[float]]
    """Each gesture's log amplitude per channel, as most users wore the band."""


@dataclass(frozen=True)
class Reconciliation:
    """What turns another cohort's recordings into ones like ours."""

    gestures: dict[str, str]
    """Our name for each of its gestures that we have too."""
    rate_ratio: Fraction
    """Our rate over its rate."""
    gain: float
    """The factor for unit and amplifier together."""
    order: tuple[int, ...]
    """Its channel for each of ours. On a ring, that turns its usual placement into ours."""
    baseline: tuple[float, ...]
    own_baseline: tuple[float, ...]

    def length(self, samples: int) -> int:
        """How many of our samples stand for so many of its."""
        return int(ceil_div(samples * self.rate_ratio.numerator, self.rate_ratio.denominator))

    def signal(self, samples: np.ndarray) -> np.ndarray:
        """Its `samples` (time, channels) at our rate, scale and placement. Resampling looks a few samples ahead."""
        centred = _resampled(samples - np.array(self.baseline), self.rate_ratio)
        return np.asarray(centred[:, self.order] * self.gain + np.array(self.own_baseline), np.float32)

    def spans(self, spans: Iterable[Span]) -> tuple[Span, ...]:
        """Those of its `spans` whose gesture we have, under our names and in our samples."""
        kept = []
        for span in spans:
            start, stop = self.length(span.start), self.length(span.stop)
            if span.gesture in self.gestures and stop > start:
                low, high = map(self.length, span.active or (span.start, span.stop))
                kept.append(
                    Span(start, stop, self.gestures[span.gesture], span.rep, (low, high) if high > low else None)
                )
        return tuple(kept)

    def recordings(self, recordings: Iterable[Recording]) -> Iterator[Recording]:
        """Those of its `recordings` that hold a gesture of ours, made like ours."""
        for recording in recordings:
            if spans := self.spans(recording.spans):
                yield replace(recording, signal=self.signal(recording.signal), spans=spans)


def unscaled(gestures: dict[str, str], rate_ratio: Fraction, channels: int) -> Reconciliation:
    """The reconciliation that keeps the gain, the offsets and the placement."""
    return Reconciliation(gestures, rate_ratio, 1, tuple(range(channels)), (0.0,) * channels, (0.0,) * channels)


def ratio_of_rates(own: Description, other: Description) -> Fraction:
    return Fraction(own.rate_hz / other.rate_hz).limit_denominator(_LARGEST_DENOMINATOR)


def profile_of(data: DataSet, users: Iterable[str] | None = None, rate_ratio: Fraction = Fraction(1)) -> Profile:
    """The profile of `users`, who are by default the training users, once their rate is multiplied by `rate_ratio`."""
    if data.description.kind == "features":
        raise InputError(f"{data.path.parent}: holds ready-made features, whose rate and scale cannot be reconciled.")
    chosen = data.spans_of(data.split.train if users is None else users)
    patterns, names = session_patterns(data, chosen), data.description.classes
    telling = np.isfinite(patterns).any((1, 2))
    if not telling.any():
        raise InputError(f"{data.path.parent}: no training user makes a gesture, so nothing shows the signal's scale.")
    usual = usual_pattern(patterns[telling]) if data.description.ring else mean_pattern(patterns[telling])

    gestures, means, spreads, lowest = _sampled_moments(data, chosen, rate_ratio)
    # An envelope's mean rises with the effort, whereas a raw signal's offset stays.
    rises = np.sum((means - means.mean(0)) * (spreads - spreads.mean(0)))
    is_envelope = bool(lowest >= 0 and rises > _ENVELOPE_SPREAD * np.square(spreads - spreads.mean(0)).sum())
    strengths = np.sqrt((np.square(spreads) + is_envelope * np.square(means)).mean(1))
    made = [each for each in np.unique(gestures[~is_rest(gestures, data.rest)]) if np.isfinite(usual[each]).all()]
    return Profile(
        channel_names=list(data.channel_names),
        is_envelope=is_envelope,
        baseline=(np.zeros(data.channels) if is_envelope else np.median(means, axis=0)).tolist(),
        strengths={names[each]: float(np.median(strengths[(gestures == each) & (strengths > 0)])) for each in made},
        patterns={names[each]: usual[each].tolist() for each in made},
    )


def reconcile(own: Description, profile: Profile, other: DataSet, users: Iterable[str] | None = None) -> Reconciliation:
    """How to make `other` like the cohort of `own` and `profile`. Of `other`, it reads only what `profile_of` does."""
    about, place, channels = other.description, other.path.parent, len(profile.baseline)
    if other.channels != channels:
        raise InputError(
            f"{place}: has {other.channels} channels, and {own.name} has {channels}. "
            "If some are the same electrodes, choose those with `data prepare --channel`."
        )
    rate_ratio = ratio_of_rates(own, about)
    theirs, gestures = profile_of(other, users, rate_ratio), matched_gestures(own, about)
    if theirs.is_envelope != profile.is_envelope:
        kinds = ("raw signal", "an envelope")
        raise InputError(f"{place}: holds {kinds[theirs.is_envelope]}, and {own.name} {kinds[profile.is_envelope]}.")
    shared = {name: ours for name, ours in gestures.items() if name in theirs.strengths and ours in profile.strengths}
    if not shared or len(set(gestures.values())) < 2:
        raise InputError(
            f"{place}: fewer than two of its gestures ({some(about.classes, 20)}) match those of {own.name} "
            f"({some(own.classes, 20)}). Name them alike with `data prepare --rename OLD=NEW`."
        )
    gain = np.exp(np.mean([np.log(profile.strengths[ours] / theirs.strengths[name]) for name, ours in shared.items()]))
    order = _order_by_name(profile.channel_names, theirs.channel_names, channels)
    if own.ring and about.ring:
        pattern = np.array([theirs.patterns[name] for name in shared])
        wanted = np.array([profile.patterns[ours] for ours in shared.values()])
        order = placements(channels)[distances(pattern[None], wanted).argmin()].tolist()
    return Reconciliation(
        gestures, rate_ratio, float(gain), tuple(order), tuple(theirs.baseline), tuple(profile.baseline)
    )


def _order_by_name(own: list[str], other: list[str], channels: int) -> list[int]:
    ours, theirs = (list(map(canonical, names)) for names in (own, other))
    named_alike = len(set(ours)) == channels and set(ours) == set(theirs)
    return [theirs.index(name) for name in ours] if named_alike else list(range(channels))


def _sampled_moments(
    data: DataSet, chosen: np.ndarray, rate_ratio: Fraction
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """For some of the `chosen` spans: their gestures, each channel's mean and deviation, and the lowest sample."""
    longest, found = max(2, round(_LONGEST_S * data.description.rate_hz)), []
    for gesture in np.unique(data.spans["gesture"][chosen]):
        own = data.spans[chosen & (data.spans["gesture"] == gesture)][["recording", "active_start", "active_stop"]]
        for recording, start, stop in own[:: ceil_div(len(own), _SPANS_PER_GESTURE)].tolist():
            samples = data.samples(recording)[start : min(stop, start + longest)].astype(float)
            found.append((gesture, samples.mean(0), _resampled(samples, rate_ratio).std(0), samples.min()))
    gestures, means, spreads, lowest = map(np.array, zip(*found, strict=True))
    return gestures, means, spreads, float(lowest.min())


def _resampled(samples: np.ndarray, ratio: Fraction) -> np.ndarray:
    if ratio == 1:
        return samples
    return np.asarray(scipy.signal.resample_poly(samples, ratio.numerator, ratio.denominator, padtype="mean"))
