"""Random signal in the layouts that devices write."""

import json

import numpy as np

ROWS = 300


def emg(channels, rows=ROWS):
    return np.random.default_rng(channels).normal(0, 40, (rows, channels)).round(2)


def motion(channels, rows=ROWS):
    return np.random.default_rng(99).normal(0, 0.2, (rows, channels)).round(3)


def lines(columns, separator, ending=""):
    """The rows of `columns`. Those that are shorter end in empty cells."""
    length = max(map(len, columns))
    padded = [[*map(str, column), *[""] * (length - len(column))] for column in columns]
    return [separator.join(row) + ending for row in zip(*padded, strict=True)]


def board(channels, spare, rate_hz, period=256):
    """BrainFlow's columns: a counter, the channels, three axes, `spare` others, a Unix time and a marker."""
    index = np.arange(ROWS)
    others = np.zeros((spare, ROWS)) + 192 * (np.arange(spare) == 0)[:, None]
    return [(index + 150) % period, *emg(channels).T, *motion(3).T, *others, 1.7e9 + index / rate_hz, index // 299]


def brainflow(channels, spare, rate_hz):
    return lines(board(channels, spare, rate_hz), "\t")


def openbci(channels, spare, rate_hz, period=256):
    names = ["Sample Index", *(f"EXG Channel {at}" for at in range(channels))]
    names += [*(f"Accel Channel {at}" for at in range(3)), *["Other"] * spare, "Timestamp", "Marker Channel"]
    title = ["%OpenBCI Raw EXG Data", f"%Number of channels = {channels}", f"%Sample Rate = {rate_hz} Hz", "%Board = B"]
    columns = [*board(channels, spare, rate_hz, period), ["2024-01-01 10:00:00.000"] * ROWS]
    return [*title, ", ".join([*names, "Timestamp (Formatted)"]), *lines(columns, ", ")]


def openbci_without_names(channels):
    title = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex"]
    return title + lines([np.arange(ROWS) % 256, *emg(channels).T, *motion(3).T, ["18:51:16.059"] * ROWS], ", ")


def opensignals(*devices):
    """Each device is a list of its sensors."""
    header, columns = {}, []
    signals = iter(emg(sum("EMG" in sensor for sensors in devices for sensor in sensors)).T)
    for position, sensors in enumerate(devices):
        labels = [f"CH{at + 1}" for at in range(len(sensors))]
        entry = {"sensor": sensors, "column": ["nSeq", "DI", *labels], "label": labels, "sampling rate": 1000}
        header = {f"00:07:{position}": entry | {"position": position, "comments": ""}} | header
        columns += [np.arange(ROWS) % 16, np.arange(ROWS) // 100 % 2]
        columns += [next(signals) if "EMG" in sensor else motion(1)[:, 0] for sensor in sensors]
    title = ["# OpenSignals Text File Format. Version 1", f"# {json.dumps(header)}", "# EndOfHeader"]
    return title + lines(columns, "\t", ending="\t")


def trigno(rates_hz, padding=False):
    """Per sensor, the time and samples of its EMG, then of its slower accelerometer."""
    columns = []
    for signal, rate_hz in zip(emg(len(rates_hz)).T, rates_hz, strict=True):
        count = round(ROWS * rate_hz / max(rates_hz))
        columns += [(np.arange(count) / rate_hz).round(6), signal[:count]]
        columns += [(np.arange(35) * 0.00675).round(6), motion(1, 35)[:, 0]]
    return [np.pad(column, (0, ROWS - len(column))) for column in columns] if padding else columns


def emgworks(*rates_hz, padding=False):
    names = [f"Force {at}: {kind} {at}" for at in range(1, len(rates_hz) + 1) for kind in ("EMG", "ACC.X")]
    title = [f"Label: {name} Sampling frequency: 1.0e+003 Number of points: 9 Unit: V Domain Unit: s" for name in names]
    header = ",".join(f'X[s],"{name}"' for name in names)
    return [*(title if padding else []), header, *lines(trigno(rates_hz, padding), ",")]


def discover(*rates_hz, times=True):
    def row(*cells):
        return ", ".join(cells if times else cells[1::2])

    width = 4 if times else 2
    signals = ["EMG 1 Time Series (s)", "EMG 1 (mV)", "ACC X Time Series (s)", "ACC X (G)"] * len(rates_hz)
    rows = lines(trigno(rates_hz)[slice(None) if times else slice(1, None, 2)], ", ", ending=", ")
    rows[0] += ", General, E1, E1, 0.1"
    return [
        "Application:, Trigno Discover (2.1.0.7)",
        "Date/Time:, 1/2/2024 10:00:00 AM",
        "Collection Length (seconds):, 0.24",
        (", " * width).join(f"Avanti Sensor {at} (7000{at})" for at in range(len(rates_hz))),
        (", " * width).join(["sensor mode: 65"] * len(rates_hz)),
        row(*signals),
        row(*(cell for rate_hz in rates_hz for cell in ("", f"{rate_hz} Hz", "", "148.1481 Hz"))),
        row(*(cell for rate_hz in rates_hz for cell in ("", f"{1 / rate_hz:f} s", "", "0.00675 s"))) + ", , Type, Name",
        *rows,
    ]


def noraxon(old=False, units=True):
    columns = [np.arange(ROWS) / 2000, [""] * ROWS, [""] * 50 + ["1"], *emg(2).T, *motion(2).T]
    signals = {"RT FLEX.CARP.R": "uV", "RT ADD MAG": "uV", "Accel X": "mG", "Analog 1" if units else "LT Force": "V"}
    if old:
        header = ["Time,s", "Activities", "Markers", *(f"{name},{unit}" for name, unit in signals.items())]
        return ["Name\tgrip", "Frequency\t2000", "Date\t01.02.2024", "", "\t".join(header), *lines(columns, "\t")]
    header = ["time", "Activity", "Marker", *(f"{name} ({unit})" if units else name for name, unit in signals.items())]
    title = ['"type","begin_time","frequency","count","record_name"', f'"record",0.0000,2000,{ROWS},"grip"', ""]
    return [*title, ",".join(f'"{name}"' for name in header), *lines(columns, ",")]


def labchart(times=True):
    rows = lines([*[np.arange(ROWS) / 1000] * times, *emg(2).T, motion(1)[:, 0]], "\t")
    rows[0] += "\t#* go"
    rows[150] += "\t#1 again, 2"
    keys = ["Interval=\t0.001 s", "ExcelDateTime=\t4.5292e+04\t01/01/24 12:00:00.000", "TimeFormat=\tStartOfBlock"]
    return [*keys, "ChannelTitle=\tFlexor\tExtensor\tGrip", "Range=\t10.000 mV\t10.000 mV\t500.0 N", *rows]


def biopac(times=False, counts=f"{ROWS}", separator="\t"):
    listed = ["EMG, left", "mV", "EMG (5 - 250 Hz)", "mV", "Clench", "kg"]
    listed[0] = listed[0].replace(",", "" if separator == "," else ",")
    header = [["milliSec"] * times + ["CH1", "CH2", "CH40", ""], [""] * times + [counts] * 3 + [""]]
    rows = lines([*[np.arange(ROWS) / 2] * times, *emg(2).T, motion(1)[:, 0]], separator, separator)
    return ["trial.acq", "0.5 msec/sample", "3 channels", *listed, *map(separator.join, header), *rows]


def vicon(markers_first=False):
    frames = np.arange(ROWS)
    groups, names = ",,Plate - Force,,Wireless EMG - Voltage,,Box - Voltage", "Frame,Sub Frame,Fx,Fy,FCR,FCU,Aux"
    rows = lines([1 + frames // 20, frames % 20, *motion(2).T, *emg(2).T, emg(1)[:, 0]], ",")
    devices = ["Devices", "2000", groups, names, ",,N,N,V,V,V", *rows, ""]
    markers = ["Trajectories", "100", ",,Ann:WRIST,,", "Frame,Sub Frame,X,Y,Z", ",,mm,mm,mm"]
    markers += [*lines([1 + frames[:60], 0 * frames[:60], *motion(3, 60).T], ","), ""]
    return markers + devices if markers_first else devices + markers


def labview():
    rows = lines([np.arange(ROWS) / 2000, *emg(2).T], "\t")
    rows[7] += "\tsqueeze"
    top = ["LabVIEW Measurement", "Writer_Version\t2", "Date\t2024/01/01", "***End_of_Header***", "", "Channels\t2"]
    keys = [f"Samples\t{ROWS}\t{ROWS}", "Y_Unit_Label\tVolts\tVolts", "X0\t0.0\t0.0", "Delta_X\t0.000500\t0.000500"]
    return [*top, *keys, "***End_of_Header***", "X_Value\tFCR\tFCU\tComment", *rows]


def qualisys():
    keys = [f"NO_OF_SAMPLES\t{ROWS}", "FREQUENCY\t1500", "CHANNEL_NAMES\tFCR\tFCU\tECR", "CHANNEL_GAIN\t1\t1\t1"]
    return [*keys, *lines(emg(3).T, "\t")]


def logger():
    rows = lines(emg(2).T, ",")
    rows.insert(100, "# battery low")
    top = ["# Notch frequency: 50 Hz", "# IMU sample rate: 100 Hz", "# Sampling rate: 1.5 kHz"]
    return [*top, "a,b", "(uV),(uV)", *rows, "End of recording", "Samples,300"]


EXPORTS = {
    "labchart": (labchart(), 2, 1000),
    "labchart without times": (labchart(times=False), 2, 1000),
    "biopac": (biopac(), 2, 2000),
    "biopac with times": (biopac(True, f"{ROWS} samples", ","), 2, 2000),
    "biopac cut since": (biopac(counts="4000"), 2, 2000),
    "vicon": (vicon(), 2, 2000),
    "vicon with markers first": (vicon(True), 2, 2000),
    "labview": (labview(), 2, 2000),
    "qualisys": (qualisys(), 3, 1500),
    "logger": (logger(), 2, 1500),
    "cyton": (openbci(8, 10, 250), 8, 250),
    "daisy": (openbci(16, 10, 125), 16, 125),
    "ganglion": (openbci(4, 5, 200, period=201), 4, 200),
    "old openbci": (openbci_without_names(8), 8, 250),
    "brainflow cyton": (brainflow(8, 10, 250), 8, 250),
    "brainflow daisy": (brainflow(16, 10, 125), 16, 125),
    "brainflow ganglion": (brainflow(4, 5, 200), 4, 200),
    "opensignals": (opensignals(["EMGBITREV", "ECG", "EMGBITREV"]), 2, 1000),
    "two opensignals devices": (opensignals(["EMG", "XYZ"], ["EDA", "EMG", "EMG"]), 3, 1000),
    "emgworks": (emgworks(1925.926, 1925.926), 2, 1925.926),
    "padded emgworks": (emgworks(1259.259, 1259.259, padding=True), 2, 1259.259),
    "discover": (discover(1259.2593, 1259.2593), 2, 1259.2593),
    "discover without times": (discover(2148.1481, 2148.1481, 2148.1481, times=False), 3, 2148.1481),
    "noraxon": (noraxon(), 2, 2000),
    "noraxon without units": (noraxon(units=False), 2, 2000),
    "old noraxon": (noraxon(old=True), 2, 2000),
}
"""Each export's lines, its number of EMG channels, and its rate."""
