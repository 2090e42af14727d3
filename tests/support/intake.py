"""Small sources for the tests of the readers and of `prepare`."""

import json
from dataclasses import replace

import numpy as np

from emg.data.recording import Recording, Span
from emg.data.store import Contents, write_contents
from emg.data.users import default_split
from emg.readers.base import Reader

TABLES = {"pattern": "user{user}/{label}.csv", "rate_hz": 200}
EPN_GESTURES = ("waveIn", "noGesture", "pinch", "fist", "open", "waveOut")


def noise(seed, rows=50, channels=3):
    return np.random.default_rng(seed).integers(-100, 100, (rows, channels))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def csv(rows, header=None):
    return "".join(",".join(map(str, row)) + "\n" for row in ([header] if header else []) + list(rows))


def write_tables(folder, users=(1, 2, 3, 4, 10)):
    """The layout of TABLES. Returns each (user, gesture)'s signal."""
    signals = {}
    for user in users:
        for index, gesture in enumerate(("fist", "rest")):
            signals[str(user), gesture] = signal = noise([user, index])
            write(folder / f"user{user}" / f"{gesture}.csv", csv(signal))
    return signals


def epn_user(seed, labelled=True):
    """Two recordings of each gesture in each half, with the keys out of order."""

    def sample(half, index):
        gesture, signal = EPN_GESTURES[index % 6], noise([seed, half, index], 30, 8)
        found = {"emg": {f"ch{at + 1}": values.tolist() for at, values in enumerate(signal.T)}}
        if labelled or not half:
            found["gestureName"] = gesture
            found |= {} if gesture == "noGesture" else {"groundTruthIndex": [5, 30]}
        return found

    halves = {
        name: {f"idx_{index + 1}": sample(half, index) for index in reversed(range(12))}
        for half, name in enumerate(("trainingSamples", "testingSamples"))
    }
    return {"generalInfo": {"samplingFrequencyInHertz": 200}, "userInfo": {"name": "PRIVATE"}, **halves}


def write_epn(folder, user, content=None):
    part, number = ("training", user) if user <= 306 else ("testing", user - 306)
    path = folder / f"{part}JSON" / f"user{number}" / f"user{number}.json"
    return write(path, json.dumps(content or epn_user(user, labelled=user <= 306)))


def spans_of(data):
    """(recording, start, stop, gesture, rep) of each span."""
    return [(*row[:3], data.description.classes[row[3]], row[4]) for row in data.spans.tolist()]


def recordings_of(data):
    """The recordings from which `data` could be written again."""
    for index, (origin, row) in enumerate(zip(data.origins(), data.recordings, strict=True)):
        spans = tuple(
            Span(start, stop, data.description.classes[gesture], rep, tuple(active))
            for _, start, stop, gesture, rep, *active in data.spans[data.spans["recording"] == index].tolist()
        )
        yield Recording(data.users[row["user"]], str(row["session"]), data.samples(index), spans, origin)


def with_background(data, folder, people=5, files=2, seconds=10.0):
    """A copy of `data` in `folder`, with background: bursts as strong as a gesture, on random electrodes."""
    names = [f"person{number}" for number in range(1, people + 1)]
    rate_hz, rng = data.description.rate_hz, np.random.default_rng(0)
    length, burst = round(seconds * rate_hz), round(rate_hz / 4)
    whole = (Span(0, length, data.description.rest),)
    strength = data.signal.std()

    def activity():
        bursts = length // burst + 1
        levels = 0.1 + rng.exponential(1, (bursts, data.channels)) * (rng.random((bursts, 1)) < 0.6)
        signal = strength * levels.repeat(burst, axis=0)[:length] * rng.standard_normal((length, data.channels))
        return np.rint(signal).clip(-128, 127) if data.signal.dtype.kind == "i" else signal

    recordings = [
        Recording(name, f"{file}.csv", activity(), whole, f"{name}/{file}.csv")
        for name in names
        for file in range(files)
    ]
    shape, dtype = (length * len(recordings), data.channels), data.signal.dtype
    background = Contents(replace(data.description, notes=()), default_split(names), recordings, shape, dtype)
    labelled = recordings_of(data)
    return write_contents(
        folder, Contents(data.description, data.split, labelled, data.signal.shape, dtype), background
    )


class RawBytes(Reader):
    """A reader from outside the package: `<user>.raw` holds two channels of bytes."""

    name = "raw"
    rate_hz = 100

    def select(self, files):
        return [file for file in files if file.suffix == ".raw"]

    def read(self, file, findings):
        signal = np.frombuffer(file.read(), np.int8).reshape(-1, 2)
        yield Recording(file.name[:-4], "1", signal, (Span(0, 4, "fist"),), file.name)
