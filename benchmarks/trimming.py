"""The bounds that `--trim` finds, against those that EPN-612's authors marked."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import SCRATCH, Measurement, recordings
from emg.data.recording import Recording, Span
from emg.data.trimming import Trimmer
from emg.readers.preparing.prepare import prepare


def trimming() -> Iterator[Measurement]:
    data = prepare(recordings("epn612"), SCRATCH / "trimming").without_test_users()
    about = data.description
    unmarked = [
        Recording(str(user), "1", data.samples(recording), (Span(start, stop, about.classes[gesture]),), "")
        for user, (recording, start, stop, gesture, *_) in zip(data.span_users, data.spans.tolist(), strict=True)
    ]
    spans = [each.spans[0] for each in map(Trimmer(unmarked, about.rate_hz, about.rest), unmarked)]
    gestures = data.spans["gesture"] != data.rest
    found = np.array([span.active or (span.start, span.stop) for span in spans])[gestures]
    marked = np.array(data.spans[["active_start", "active_stop"]].tolist())[gestures]
    for bound, errors in zip(("start", "end"), (found - marked).T * 1000 / about.rate_hz, strict=True):
        detail = f"{len(errors)} trials; 9 in 10 within {np.quantile(abs(errors), 0.9):.0f}"
        yield Measurement(f"median error of the {bound}, ms", float(np.median(abs(errors))), detail=detail)
