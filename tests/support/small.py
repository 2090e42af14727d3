"""Tiny data sets and quick configs."""

import numpy as np

from emg.config import Config
from emg.data.recording import Description, Recording, Split
from emg.data.store import Contents, write_contents
from emg.decoding.pipeline import unpacked
from emg.training.trial import TrialRequest, run_trial

QUICK = {
    "models": {"mhcnn": {"filters": 8, "width": 32}},
    "lr": 5e-3,
    "batch_size": 64,
    "epochs": 2,
    "epoch_windows": 1280,
    "val_every": 5,
    "patience": None,
}


def quick(**values):
    """`a__b=1` sets `a.b`."""
    return Config(**QUICK).updated({key.replace("__", "."): value for key, value in values.items()})


def last_report(config, data, **options):
    *_, last = run_trial(TrialRequest(config, **options), data)
    return last


def weights_of(checkpoint):
    pipelines = unpacked(checkpoint)["pipelines"]
    return np.concatenate([w.flatten() for p in pipelines for member in p["members"] for w in member.values()])


def data_set(folder, recordings, classes=("rest", "a", "b"), split=None, **about):
    """`recordings` are (user, signal, spans)."""
    recordings = [Recording(user, "1", np.asarray(signal), tuple(spans), "made") for user, signal, spans in recordings]
    about = {"rate_hz": 200, "rest": "rest" if "rest" in classes else None} | about
    split = split or Split(tuple(dict.fromkeys(each.user for each in recordings)), (), ())
    shape = (sum(len(each.signal) for each in recordings), recordings[0].signal.shape[1])
    description = Description("made", classes=classes, **about)
    return write_contents(folder, Contents(description, split, recordings, shape, recordings[0].signal.dtype))


def altered(data, folder, change):
    """A copy of `data`, in which `change(user, signal, span)` gives each recording's signal and span."""
    from emg.data.recording import Span

    recordings = []
    for index, _, stop, gesture, rep, *active in data.spans.tolist():
        user = data.users[data.recordings["user"][index]]
        span = Span(0, stop, data.description.classes[gesture], rep, tuple(active))
        signal, span = change(user, data.samples(index), span)
        recordings.append((user, signal, [span]))
    about = data.description
    return data_set(folder, recordings, about.classes, data.split, full_scale=about.full_scale, ring=about.ring)
