"""Telling which of another cohort's gestures are ours, by their names."""

import re

from emg.data.names import canonical
from emg.data.recording import Description

_SYNONYMS = (
    "rest, no gesture, no motion, no movement, neutral, relax, relaxed, resting, idle",
    "hand close, fist, close, closed, close hand, closed hand, hand closed, closed fist, power grip, power grasp",
    "hand open, open, open hand, opened hand, spread fingers, fingers spread, finger spread",
    "flexion, wrist flexion, wave in, flex, wrist flex",
    "extension, wrist extension, wave out, extend, wrist extend",
    "radial deviation, wrist radial deviation, radial",
    "ulnar deviation, wrist ulnar deviation, ulnar",
    "pronation, wrist pronation, forearm pronation, pronate",
    "supination, wrist supination, forearm supination, supinate",
    "pinch, pinch grip",
)


def _letters(name: str) -> str:
    """One spelling for `waveIn`, `Wave_In` and `wave in`."""
    return re.sub(r"(?<=[^\W\d_])[\s_.-]+", "", canonical(name))


_USUAL_NAMES = {_letters(name): line.partition(",")[0] for line in _SYNONYMS for name in line.split(", ")}


def matched_gestures(own: Description, other: Description) -> dict[str, str]:
    """Our name for each gesture of `other` that we have too. Rest matches rest under any name."""
    matched = {other.rest: own.rest} if own.rest and other.rest else {}
    free = [name for name in own.classes if name not in matched.values()]
    for key in (canonical, _letters, lambda name: _USUAL_NAMES.get(_letters(name), name)):
        ours = {key(name): name for name in reversed(free)}
        matched = {name: ours[key(name)] for name in other.classes if key(name) in ours} | matched
    return {name: matched[name] for name in other.classes if name in matched}
