"""The commands that follow a search: export, test and predict."""

from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tuner
from emg.errors import InputError
from tuner.cli.data import Channels, FirstLine, Variable
from tuner.cli.model_input import Scale, read_for_model
from tuner.cli.output import (
    Address,
    Data,
    Gpus,
    Ignored,
    Json,
    Name,
    Results,
    Workers,
    command_line,
    emit,
    err,
    keywords,
    out,
)
from tuner.formatting.control import BACKGROUND_CAVEAT, EVENT_MEASURES, measures_text
from tuner.formatting.numbers import percent
from tuner.formatting.words import first_few
from tuner.store.paths import RESULTS

if TYPE_CHECKING:
    from tuner.evaluation.results import ConfigResult, FinalTestOutcome

_USERS_SHOWN = 20


def export(
    name: Name,
    to: Annotated[Path, typer.Option("--out", help="The folder for 1.yaml, 2.yaml, ...")],
    top: Annotated[int | None, typer.Option(help="How many configs; by default 1.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every finished trial, as for a grid.")] = False,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Write a search's best configs."""
    from tuner.searching.export import Export

    if everything and top is not None:
        raise InputError("Give --top or --all, not both.")
    found = tuner.export(name, to, top=1 if top is None else top, all=everything, results=results)
    configs, lines = Export(**found).configs, []
    for each in configs:
        over = ", over the limits" if each.meets_limits is False else ""
        lines.append(f"{each.path}: trial {each.trial}, validation objective {percent(each.scores.objective)}{over}")
    lines += found["warnings"]
    to_test = str(to) if everything else configs[0].path
    lines.append(f"Next: {command_line('test', to_test, '--data', 'DIR', results=results)}")
    emit(as_json, found, lambda _: out.print("\n".join(lines)))


def test(
    context: typer.Context,
    configs: Annotated[list[Path], typer.Argument(help="Config files, folders of them, a shipped name, or MODEL.pt.")],
    data: Data,
    name: Annotated[str | None, typer.Option(help="A name for `table` and `results`; by default, the time.")] = None,
    seeds: Annotated[int, typer.Option(help="Trainings per config, averaged user by user.")] = 1,
    baseline: Annotated[bool, typer.Option(help="Also train the search's baseline, and compare.")] = True,
    folds: Annotated[
        str | None,
        typer.Option(metavar="N|all", help="Score everyone, in N groups or one at a time. Takes a space too."),
    ] = None,
    time: Annotated[str | None, typer.Option(help="With --folds, search the space this long in each fold.")] = None,
    calibrate: Annotated[
        str | None, typer.Option(metavar="N,...", help="Also score each user after so many labelled repetitions.")
    ] = None,
    workers: Workers = None,
    cpus: Annotated[int | None, typer.Option(help="CPU cores per worker.")] = None,
    gpus: Gpus = None,
    address: Address = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Train configs afresh, score the test users, and save the models; or score a saved model."""
    found = tuner.test(**keywords(context))
    emit(as_json, found, partial(show_test_with_next_step, results))


def predict(
    model: Annotated[Path, typer.Argument(help="A model that `test` saved.")],
    file: Annotated[Path, typer.Argument(help="One recording, at the model's rate. Its channels are found by name.")],
    to: Annotated[Path | None, typer.Option("--out", help="Write the CSV here instead of printing it.")] = None,
    ignore_column: Ignored = None,
    channel: Channels = None,
    variable: Variable = None,
    first_line: FirstLine = None,
    scale: Scale = 1,
    events: Annotated[bool, typer.Option("--events", help="One row for each gesture, not for each window.")] = False,
    wake: Annotated[str | None, typer.Option(metavar="GESTURE", help="Events count only after this gesture.")] = None,
    wake_s: Annotated[float, typer.Option(metavar="SECONDS", help="For how long they count after it.")] = 5,
    as_json: Json = False,
) -> None:
    """Print a model's decisions for a recording, as CSV."""
    from emg.files import write_bytes
    from emg.runtime.events import GestureEvent
    from tuner.formatting.csv_text import csv_text

    if wake and not events:
        raise InputError("--wake changes only the events. Give --events too.")
    loaded = tuner.load_model(model)
    (signal,), warnings = read_for_model(loaded, [file], ignore_column, channel, variable, first_line, scale)
    if len(signal) < loaded.window_samples:
        raise InputError(f"{file}: has {len(signal)} samples, and one window takes {loaded.window_samples}.")
    found = loaded.decide(signal, wake, wake_s)
    rows = [
        {"time_s": round(samples / loaded.rate_hz, 6), "gesture": loaded.classes[gesture]}
        | {f"p_{name}": round(p, 4) for name, p in zip(loaded.classes, chances, strict=True)}
        for samples, gesture, chances in zip(
            found.samples.tolist(), found.gestures, found.probabilities.tolist(), strict=True
        )
    ]
    event_rows = [event.row(loaded.classes) for event in found.events]
    text = csv_text(event_rows, [each.name for each in fields(GestureEvent)]) if events else csv_text(rows)
    if to:
        write_bytes(to, text.encode())
    if found.advice and found.advice.calibrate:
        err.print(
            f"This wearer's balanced accuracy may be {percent(found.advice.expected_accuracy)} or less. "
            "`emg-tune calibrate` fits the model to them, from one repetition of each gesture."
        )
    result = {
        "decisions": rows,
        **({"events": event_rows} if events else {}),
        "warnings": [*warnings, *(each.message for each in found.warnings)],
        "signal_warnings": [asdict(each) for each in found.warnings],
        "advice": asdict(found.advice) if found.advice else None,
    }
    emit(as_json, result, lambda _: print(f"Wrote {to}\n" if to else text, end=""))


def show_test_with_next_step(results: Path, printed: dict[str, Any]) -> None:
    """Print a test's results, or what it has so far and how to get the rest."""
    from tuner.evaluation.results import FinalTestOutcome

    outcome = FinalTestOutcome(**printed)
    show_test(outcome)
    if step := {"running": "status", "stopped": "resume"}.get(outcome.state):
        out.print(f"The test is {outcome.state}. Next: {command_line(step, str(outcome.name), results=results)}")


def show_test(outcome: "FinalTestOutcome") -> None:
    """Print a test's results for people."""
    if outcome.name and outcome.data_fingerprint:
        out.print(f"Test {outcome.name} on {outcome.data} ({outcome.data_fingerprint[:8]})")
    for result in outcome.results:
        _show_scores(result)
        _show_in_use(result)
        _show_details(result)
    for result in outcome.baselines:
        _show_scores(result)
        _show_in_use(result)
    for warning in dict.fromkeys(warning for result in outcome.results for warning in result.warnings):
        out.print(warning)
    if outcome.test_openings > 1:
        out.print(f"These test users have now been scored {outcome.test_openings} times. Choose nothing by them.")


def _show_scores(result: "ConfigResult") -> None:
    scores, folds = result.scores, f" in {result.folds} folds" if result.folds else ""
    bounds = f" (95% interval {' to '.join(map(percent, result.interval))})" if result.interval else ""
    out.print(f"{result.label}: test objective {percent(scores.objective)}{bounds}, with gestures shuffled")
    out.print(
        f"  balanced accuracy {percent(scores.mean)} ± {percent(scores.std)} over "
        f"{len(result.users)} user(s){folds}, worst {percent(scores.worst)}"
    )


def _show_in_use(result: "ConfigResult") -> None:
    from tuner.evaluation.calibration import advice_text
    from tuner.terminal.tables import calibration_table, scenario_table

    if len(result.scenarios) > 1:
        out.print(scenario_table(result.scenarios), soft_wrap=False)
    if measures := measures_text(result.control):
        out.print(f"  control: {measures}")
    if measures := measures_text(result.control, EVENT_MEASURES):
        out.print(f"  events: {measures}")
    if background := result.background:
        hourly = background.false_events_per_hour
        events = "" if hourly is None else f" and {hourly:.0f} false events per hour"
        out.print(
            f"  background: {background.false_activations_per_min:.1f} false activations per minute{events}, "
            f"over {len(background.people)} person(s). {BACKGROUND_CAVEAT}"
        )
    if result.meets_limits is not None:
        out.print(f"  It {'meets' if result.meets_limits else 'breaks'} the limits on these users.")
    if result.calibration:
        out.print("  objective after a calibration, on the windows that it leaves:")
        out.print(calibration_table(result.calibration.points), soft_wrap=False)
        out.print(f"  {advice_text(result.calibration.advice)}")


def _show_details(result: "ConfigResult") -> None:
    from tuner.evaluation.explanations import WORST_USERS

    marks = dict.fromkeys(result.guided_search, "*")
    users = [f"{user}{marks.get(user, '')} {percent(value)}" for user, value in result.users.items()]
    out.print(f"  users, worst first{' (* guided the search)' if marks else ''}: {first_few(users, _USERS_SHOWN)}")
    for user, why in list(result.explanations.items())[:WORST_USERS]:
        out.print(f"    {user}: {why}")
    if apart := [f"{user} {percent(own.balanced_accuracy)}" for user, own in result.not_strangers.items()]:
        out.print(f"  not strangers, so not counted: {first_few(apart, _USERS_SHOWN)}")
    for name, own in result.cohorts.items():
        accuracy = f"{percent(own.mean)} ± {percent(own.std)}"
        out.print(f"  {name}: objective {percent(own.objective)}, balanced accuracy {accuracy}")
    if len(result.variants) > 1:
        variants = ", ".join(f"{name} {percent(scores.objective)}" for name, scores in result.variants.items())
        out.print(f"  objective by the way that gestures are cut from recordings: {variants}")
    if result.comparison:
        out.print(f"  It {result.comparison.verdict}.")
        if changes := result.comparison.changes:
            out.print(f"  It differs from the space's defaults, which are the baseline, in: {', '.join(changes)}")
    if result.model:
        out.print(f"  model: {result.model}")
