"""How often the diagnosis names a cause that was planted in a simulated user, and none in a sound one."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import cycle
from pathlib import Path
from typing import get_args

from benchmarks.measuring import SCRATCH, Measurement
from emg.config import SplitConfig, Window
from emg.data.recording import Span, Split
from emg.data.simulate import RATE_HZ, Fault, simulate_plan
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.data.windows import grid_of, labelled_windows
from emg.evaluation.diagnosis import Diagnosis, diagnose

_CLASSES = ["rest", "fist", "open", "wave in", "wave out"]
_TRAINING_USERS, _USERS_PER_FAULT = 12, 3
_SOUND = "sound"


def diagnosis() -> Iterator[Measurement]:
    for planted, found in named_causes(SCRATCH / "diagnosis", range(100, 130)).items():
        detail = ", ".join(f"{count} {causes}" for causes, count in found.most_common())
        yield Measurement(f"{planted}: named alone, %", 100 * found[planted] / found.total(), detail=detail)


def named_causes(folder: Path, seeds: Iterable[int]) -> dict[str, Counter[str]]:
    """For each planted fault and for `sound`, how often each set of causes was named, in one cohort per seed."""
    kinds = [*get_args(Fault), None]
    train = [str(number) for number in range(1, _TRAINING_USERS + 2)]
    planted = dict(zip(map(str, range(len(train) + 1, 99)[: _USERS_PER_FAULT * len(kinds)]), cycle(kinds)))
    split = Split(tuple(train[1:]), (train[0],), tuple(planted))
    spans = [Span(0, 2 * RATE_HZ, name, active=None if name == "rest" else (80, 360)) for name in _CLASSES]
    plan, faults = [spans * 4] * len([*train, *planted]), {user: each for user, each in planted.items() if each}
    found: dict[str, Counter[str]] = {each or _SOUND: Counter() for each in kinds}
    for seed in seeds:
        for user, own in diagnoses_of(simulate_plan(folder, plan, _CLASSES, split, 8, 0, seed, faults)).items():
            found[planted[user] or _SOUND][" and ".join(own.causes) or _SOUND] += 1
    return found


def diagnoses_of(data: DataSet) -> dict[str, Diagnosis]:
    """Of the test users, with the default windows."""
    (fold,), grid = folds_of(data, SplitConfig()), grid_of(Window(), data.description.rate_hz, False)
    return diagnose(data, labelled_windows(data, Window(), grid, fold.train), grid, fold)
