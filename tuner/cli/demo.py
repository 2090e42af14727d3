"""The whole path on a simulated cohort."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import tuner
from tuner.cli.output import Json, Results, command_line, emit, err, out
from tuner.formatting.numbers import percent
from tuner.store.paths import RESULTS

if TYPE_CHECKING:
    from tuner.evaluation.results import FinalTestOutcome
    from tuner.searching.status import SearchStatus


def demo(results: Results = RESULTS, as_json: Json = False) -> None:
    """Run the whole path on a simulated cohort, in about two minutes."""
    from tuner.evaluation.results import FinalTestOutcome
    from tuner.execution.capacity import this_machine
    from tuner.searching.status import SearchStatus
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
    emit(as_json, printed, lambda _: _show(SearchStatus(**found), FinalTestOutcome(**tested), results))


def _show(status: "SearchStatus", outcome: "FinalTestOutcome", results: Path) -> None:
    from tuner.cli.testing import show_test
    from tuner.terminal.tables import params_text

    winner = status.trials[0]
    assert winner.scores is not None
    out.print(f"\nWinner: trial {winner.id}, validation objective {percent(winner.scores.objective)}")
    out.print(f"  {params_text(winner.params)}")
    show_test(outcome)
    out.print("The objective is the mean of the users' balanced accuracies less their standard deviation.")
    out.print(f"\nCompare the trials in MLflow's UI:  {command_line('ui', results=results)}")
    out.print(f"Or write them into one page:        {command_line('report', status.name, results=results)}")
    out.print(f"Read your own recordings:           {command_line('data', 'prepare', '--help')}")
