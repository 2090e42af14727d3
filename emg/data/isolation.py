"""Keeping the test part's samples away from training and validation, where the parts share recordings.

Filters, features, normalisers and majority labels all reach beyond a labelled span, but never beyond a recording.
A split by user needs nothing more. A split by repetition gets its recordings cut between the parts. A split by row
mixes the parts window by window, so it is refused together with anything that reaches beyond a window.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from emg.config import Config, SplitConfig
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.data.windows import grid_of, samples_in
from emg.errors import InputError

_STEPS_WITHOUT_MEMORY = ("rectify",)


def cut_between_parts(data: DataSet, split: SplitConfig) -> DataSet:
    """`data`, with a new recording begun wherever one passes from one part of `split` to another.

    The spans keep their order, so masks over them stay valid. Unlabelled samples go with the span before them.
    """
    if split.kind != "repetitions":
        return data
    # Only these settings decide the parts, so trials that differ in others share the result.
    return _cut(data, SplitConfig(**split.model_dump(include={"kind", "users", "val_reps", "test_reps"})))


@lru_cache(maxsize=2)
def _cut(data: DataSet, split: SplitConfig) -> DataSet:
    (fold,) = folds_of(data, split)
    assert fold.val is not None
    order = np.lexsort((data.spans["start"], data.spans["recording"]))
    spans = data.spans[order]
    parts = np.select([fold.train.spans, fold.val.spans, fold.test.spans], [1, 2, 3])[order]
    # Whether a cut lies before each span: it is in the same recording as the span before, but in another part.
    cuts = np.concatenate([[False], (np.diff(spans["recording"]) == 0) & (np.diff(parts) != 0)])
    if not cuts.any():
        return data

    offsets = data.recordings["offset"][spans["recording"]]
    starts, latest_stop = offsets + spans["start"], np.maximum.accumulate(offsets + spans["stop"])
    overlapping = cuts[1:] & (latest_stop[:-1] > starts[1:])
    if overlapping.any():
        span = spans[1:][overlapping][0]
        raise InputError(
            f"split: in {data.origins()[span['recording']]}, repetition {span['rep']} overlaps a repetition of "
            f"another part at sample {span['start']}. Make the labelled spans disjoint, or split by users."
        )

    pieces_per_recording = 1 + np.bincount(spans["recording"][cuts], minlength=len(data.recordings))
    pieces = np.repeat(data.recordings, pieces_per_recording)
    recording_ends = pieces["offset"] + pieces["length"]
    spans["recording"] += cuts.cumsum()
    pieces["offset"][spans["recording"][cuts]] = starts[cuts]
    next_offsets = np.append(pieces["offset"][1:], len(data.signal))
    pieces["length"] = np.minimum(recording_ends, next_offsets) - pieces["offset"]
    for bound in ("start", "stop", "active_start", "active_stop"):
        spans[bound] -= pieces["offset"][spans["recording"]] - offsets
    return replace(data, recordings=pieces, spans=spans[np.argsort(order)])


def check_split_by_row(config: Config, data: DataSet) -> None:
    """Refuse the settings under which a split by row would let test rows influence training or validation."""
    if config.split.kind != "rows":
        return
    about = data.description
    length, stride = grid_of(config.window, about.rate_hz, about.kind == "features")
    has_signal = about.kind == "signal"
    filters = [step.kind for step in config.steps if step.kind not in _STEPS_WITHOUT_MEMORY]

    def refuse(key: str, subject: str, remedy: str) -> InputError:
        return InputError(f"{key}: {subject} would see the test rows of a split by row. {remedy}.")

    other_split = "or set split.kind to repetitions"
    if "in_context" in config.members:
        raise refuse("model", "in_context", f"Choose another, {other_split}")
    if config.norm.kind == "running":
        raise refuse("norm.kind", "running", "Use standard")
    if stride < length:
        raise refuse("window.stride_ms", "overlapping windows", f"Make it window.length_ms or more, {other_split}")
    if filters:
        raise refuse("steps", f"the {filters[0]} step", f"Leave it out, {other_split}")
    if config.window.variant != "raw":
        raise refuse("window.variant", config.window.variant, f"Use raw, {other_split}")
    if config.align.enabled and about.ring and has_signal:
        raise refuse("align.enabled", "alignment", f"Switch it off, {other_split}")
    if config.adapt and has_signal:
        raise refuse("adapt", "self-calibration", f"Make it 0, {other_split}")
    if samples_in(config.smooth_ms, about.rate_hz / stride) > 1:
        raise refuse("smooth_ms", "smoothing", f"Make it 0, {other_split}")
    if config.reject.hold_ms:
        raise refuse("reject.hold_ms", "a hold time", f"Make it 0, {other_split}")
