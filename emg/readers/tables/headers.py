"""What a column's name says about it."""

import re
from functools import lru_cache

from emg.data.names import canonical

VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "nV": 1e-9}

_ROLES = {
    "label": r"labels?|class(es)?|gestures?|movement|target|(re)?stimulus",
    "user": r"user|subject|participant|person",
    "session": r"session|day",
    "rep": r"rep|(re)?repetition|trial|recording",
    "packet": r"packets?( count(er)?)?|n?seq|sequence|sub ?frame",
    "time": r"t|time|times|time ?stamps?|date|date ?time|elapsed|seconds|secs?|ms|millis|micros|(milli|micro)sec",
    "index": r"|index|idx|id|samples?|frame|row|count(er)?|unnamed 0|index level 0",
}
_ROLE_ENDING = r"( ?(id|no|nr|number|name|index|time|s|sec|seconds|ms|us|μs|ns))?"
_TIME_UNITS = {
    "ms|msec|millis|milli ?sec(onds?)?": 1e3,
    "[uμ]s(ec)?|micros|micro ?sec(onds?)?": 1e6,
    "ns": 1e9,
    "s|secs?|seconds?": 1.0,
    "min|minutes": 1 / 60,
}
_VOLT_SPELLINGS = {"v|volts?": "V", "mv|millivolts?": "mV", "[uμ]v|microvolts?": "µV", "nv": "nV"}
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # as East Asian keyboards type them
_OTHER_UNITS = (
    r"m?g|m/s.*|deg.*|°.*|dps|rad.*|n|n[ .·*]?m?m|kg|lbs?|k?pa|mmhg|[mc]?m|[uμm]t|gauss|[uμ]s|.*siemens|k?ohms?|bpm"
    r"|on|boolean"
)
# Short words count only with an axis or alone, since `add mag` and `temp ant` are muscles.
_OTHER_SENSORS = re.compile(
    r"\b((acc|accel|acceleration|accelerometer|gyr|gyro|gyroscope|magnetometer|quat|quaternion|orientation) ?[wxyz]?"
    r"|mag ?[xyz]|imu|euler|roll|pitch|yaw|angle|velocity|force|torque|pressure|glove|battery|temperature|rssi"
    r"|markers?|trig|trigger|sync|switch|status|digital|events?|impedance|ecg|ekg|eeg|eog|eda|gsr|ppg|resp)\b"
    r"|^([agmq] ?[wxyz]|temp|mag|batt?)$"
)
_remembered = lru_cache(maxsize=2**12)  # every file of a source has the same names


@_remembered
def words(name: str | None) -> str:
    """A name in lower case, without its digits and punctuation: `accX_1` is `acc x`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name or "")
    return " ".join(re.findall(r"[^\W\d_]+", canonical(spaced)))


@_remembered
def role_of(name: str | None) -> str | None:
    """Whether the column is a label, user, session, rep, packet number, time or index."""
    if name is None:
        return None
    if re.search(r"^x ?[(\[]s[)\]]|time series", name, re.IGNORECASE):  # as Delsys names them
        return "time"
    text = " ".join(re.sub(r"[(\[].*|[\W_]+", " ", canonical(name)).split())
    return next((role for role, regex in _ROLES.items() if re.fullmatch(f"({regex}){_ROLE_ENDING}", text)), None)


def is_frame(name: str | None) -> bool:
    """Whether the column numbers the frames, as motion capture programs do."""
    return words(name) == "frame" and role_of(name) is not None


@_remembered
def units_per_second(name: str | None) -> float | None:
    """The unit that the name of a time column gives."""
    return next((count for regex, count in _TIME_UNITS.items() if re.search(f"(^| )({regex})$", words(name))), None)


@_remembered
def unit_in(name: str | None) -> str:
    """The unit at the end of a name such as `EMG 1 (mV)`, `biceps,uV` or `ch1_uV`, or else the empty string."""
    found = re.search(r"[(\[,] *([^()\[\],]+?) *[)\]]?$|[_ ]([muµμ]V)$", (name or "").translate(_BRACKETS))
    unit = spelt_unit(found[1] or found[2]) if found else ""
    return unit if unit in VOLTS or re.fullmatch(_OTHER_UNITS, canonical(unit)) else ""


@_remembered
def spelt_unit(unit: str) -> str:
    """One spelling for each unit of voltage; other units stay as they are."""
    return next(
        (spelt for regex, spelt in _VOLT_SPELLINGS.items() if re.fullmatch(regex, canonical(unit))), unit.strip()
    )


def without_unit(name: str) -> str:
    return re.sub(r" *[(\[,][^()\[\],]*[)\]]?$", "", name.translate(_BRACKETS)) if unit_in(name) else name


@_remembered
def is_other_sensor(name: str | None, unit: str) -> bool:
    """Whether the name or unit is that of a signal that is not EMG."""
    return bool(re.fullmatch(_OTHER_UNITS, canonical(unit)) or _OTHER_SENSORS.search(words(name)))


def says_emg(name: str | None) -> bool:
    return bool(re.search(r"emg|\bexg\b", words(name)))


def says_channel(name: str | None) -> bool:
    return bool(re.match(r"(ch|chan|channel|electrode)\b", words(name)))


def says_processed(name: str | None) -> bool:
    return bool(re.search(r"\b(rms|mav|env|envelope|filt|filtered|rect|rectified|smoothed|mean|sum)\b", words(name)))
