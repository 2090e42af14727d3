"""However a table is saved, it reads the same; however it is torn, the tear is reported."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from emg.errors import InputError
from emg.readers.base import Findings, Options
from emg.readers.tables.columns import read_table
from emg.readers.tables.text_sheet import Text, TextSheet

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@st.composite
def saved_tables(draw):
    """A signal and its labels, the lines of a file that holds them, and its separator."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    signal = rng.normal(0, 50, (draw(st.integers(20, 60)), draw(st.integers(2, 9))))
    signal = signal.round(draw(st.sampled_from([0, 2, 5])))
    names = draw(st.sampled_from([("0", "1"), ("rest", "poing_fermé")]))
    labels = [names[row // 7 % 2] for row in range(len(signal))]
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]))
    mark = "." if "," in separator else draw(st.sampled_from(".,"))
    quote = draw(st.sampled_from(["", '"']))
    ending = draw(st.sampled_from(["", separator]))
    clock = draw(st.sampled_from([None, lambda row: str(row), lambda row: f"12:00:{row:02}"]))
    rows = [
        [f"{value:.10g}".replace(".", mark) for value in values] + [label.upper() if rng.random() < 0.3 else label]
        for values, label in zip(signal, labels, strict=True)
    ]
    header = [f"ch{channel + 1}" for channel in range(signal.shape[1])] + ["Label"]
    if clock:
        rows, header = [[clock(at), *row] for at, row in enumerate(rows)], ["Time", *header]
    rows = [header] * draw(st.booleans()) + rows
    lines = [separator.join(quote + cell + quote for cell in row) + ending for row in rows]
    title = draw(st.sampled_from([[], ["Recording_A"], ["# exported 2024, device 7", ""]]))
    return signal, labels, title + lines, separator


def read(content):
    findings = Findings("table")
    return read_table(TextSheet(Text.of(content, "table")), Options(label_column="-1"), findings), findings


@seeded
@given(
    saved_tables(),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_every_saving_gives_the_same_table(saved, newline, encoding):
    signal, labels, lines, _ = saved
    table, findings = read(newline.join(lines).encode(encoding))
    assert findings.problems == []
    np.testing.assert_array_equal(table.signal, signal)
    assert table.annotations["label"].tolist() == labels


@seeded
@given(saved_tables(), st.integers(0, 19), st.sampled_from(["short", "joined", "nan"]))
def test_a_damaged_row_is_named_and_the_others_are_kept(saved, row, damage):
    signal, _, lines, separator = saved
    at = len(lines) - len(signal) + row
    cells = lines[at].removesuffix(separator).split(separator)
    torn = {"short": cells[-3:-1], "joined": cells + cells, "nan": [*cells[:-2], "NaN", cells[-1]]}[damage]
    lines[at] = separator.join(torn)
    table, findings = read("\n".join(lines).encode())
    assert [problem.split(":")[1] for problem in findings.problems] == [f" line {at + 1}"]
    np.testing.assert_array_equal(table.signal[table.intact], np.delete(signal, row, axis=0))


@seeded
@given(st.text('0123456789-.,;\t "#eNa\n\n', max_size=80))
def test_any_text_gives_finite_numbers_or_a_message(text):
    try:
        table, _ = read(text.encode())
    except InputError as error:
        assert str(error).startswith("table: ")
    else:
        assert np.isfinite(table.signal[table.intact]).all()
