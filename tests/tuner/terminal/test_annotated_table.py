"""Tables with notes between their rows."""

from rich.console import Console

from tuner.terminal.annotated_table import AnnotatedTable


def printed(width):
    table = AnnotatedTable("name", "95%\ninterval", left={"name"}, indent=2)
    table.add_line("first")
    table.add_row("[b]a long\nname", 1)
    table.add_note("a note")
    table.add_row("握る", 22)
    table.add_note(None)
    console = Console(width=width)
    with console.capture() as captured:
        console.print(table)
    return captured.get().splitlines()


def test_columns_fit_their_cells_and_notes_follow_their_rows():
    assert printed(80) == [
        "                       95%",
        "  name            interval",
        "first",
        "  [b]a long name         1",
        "    a note",
        "  握る                  22",
    ]


def test_a_narrow_terminal_cuts_nothing_off():
    assert "".join(printed(12)).replace(" ", "") == "".join(printed(80)).replace(" ", "")
