"""The whole path on a simulated cohort."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import tuner
from tuner.cli.flags import Details, Json, Results
from tuner.cli.output import command_line, emit, err, out
from tuner.store.paths import RESULTS

_ROOM_FOR_CHANGES = 90  # characters


def demo(details: Details = False, results: Results = RESULTS, as_json: Json = False) -> None:
    """Run the whole path on a simulated cohort, in about two minutes."""
    from tuner.execution.capacity import this_machine
    from tuner.spaces.settings import Resources

    names = itertools.chain(["demo"], (f"demo-{number}" for number in itertools.count(2)))
    name = next(name for name in names if not (results / name).exists())
    data, best = results / name / "data", results / name / "best"
    workers = min(2, int(this_machine(Resources())[0]["CPU"]))

    err.print(f"1/4 Preparing a simulated cohort of 32 users in {data}")
    tuner.simulate(data, users=32)
    err.print("2/4 Searching on the training and validation users")
    found = tuner.search("demo", data, name, results=results)
    err.print(f"3/4 Exporting the winner to {best}")
    (winner,) = tuner.export(name, best, results=results)["configs"]
    err.print(f"4/4 Training it afresh with TorchTrainer on {workers} worker(s), and scoring the test users")
    tested = tuner.test(winner["path"], data, workers=workers, overrides={"trainer": True}, results=results)

    winner["params"] = found["trials"][0]["params"]
    ui = command_line("ui", results=results)
    printed = {"name": name, "simulated": True, "winner": winner, "ui": ui} | tested
    emit(as_json, printed, lambda _: _show(found, tested, results, details))


def _show(found: dict[str, Any], tested: dict[str, Any], results: Path, details: bool) -> None:
    """The test's last screen, after a sentence on the search. Its one warning, of the workers, is of no use here."""
    from tuner.cli.endings import ending_of_test, show_outcome
    from tuner.evaluation.results import FinalTestOutcome
    from tuner.searching.status import SearchStatus
    from tuner.store.records import BASELINE
    from tuner.terminal.leaderboard import changes_text

    if details:
        for printed in (found, tested):
            show_outcome(printed["name"], printed, results, details)
        return
    status, outcome = SearchStatus(**found), FinalTestOutcome(**tested)
    winner, baseline = status.trials[0], next(trial for trial in status.trials if trial.id == BASELINE)
    searched = f"Of {len(status.trials)} trials on simulated users, trial {winner.id} won. It "
    if changes := changes_text(winner, baseline.params, _ROOM_FOR_CHANGES):
        searched += f"differs from the baseline, which has the defaults, in {changes}."
    else:
        searched += "has the defaults."
    ending = ending_of_test(str(outcome.name), outcome.results + outcome.baselines, results)
    pointers = {
        "Next": ending.pointers["Next"],
        "All trials in MLflow": command_line("ui", results=results),
        "Your own recordings": command_line("data", "prepare", "--help"),
    }
    out.print(replace(ending, answer=[searched, *ending.answer], warnings=[], pointers=pointers))
