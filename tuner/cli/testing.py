"""The commands that follow a search: export, test and predict."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated

import typer

import tuner
from emg.errors import InputError
from tuner.cli.flags import Address, Data, Details, Gpus, Json, Name, Results, Workers, keywords
from tuner.cli.model_input import Channels, FirstLine, Ignored, Scale, Variable, read_for_model
from tuner.cli.output import command_line, emit, err, out
from tuner.formatting.words import percent
from tuner.store.paths import RESULTS, short_path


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
    from tuner.store.records import existing_search

    if everything and top is not None:
        raise InputError("Give --top or --all, not both.")
    found = tuner.export(name, to, top=1 if top is None else top, all=everything, results=results)
    configs, lines = Export(**found).configs, []
    for each in configs:
        over = ", over the limits" if each.meets_limits is False else ""
        lines.append(f"{each.path}: trial {each.trial}, validation objective {percent(each.scores.objective)}{over}")
    lines += found["warnings"]
    to_test = str(to) if everything else configs[0].path
    searched = existing_search(results, name).search().data.path
    data = short_path(searched) if Path(searched).is_absolute() and Path(searched).exists() else "DIR"
    lines.append(f"Next: {command_line('test', to_test, '--data', data, results=results)}")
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
    wearer: Annotated[str | None, typer.Option(help="The user for whom MODEL.pt is calibrated.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Copy the trained model here.")] = None,
    workers: Workers = None,
    cpus: Annotated[int | None, typer.Option(help="CPU cores per worker.")] = None,
    gpus: Gpus = None,
    address: Address = None,
    details: Details = False,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Train configs afresh, score the test users, and save the models; or score a saved model."""
    from tuner.cli.endings import show_outcome

    found = tuner.test(**keywords(context))
    emit(as_json, found, lambda _: show_outcome(found["name"], found, results, details))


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
    if to and to.exists() and (to.samefile(file) or to.samefile(model)):
        raise InputError(f"--out {to}: is the recording or the model, which would be lost. Name another file.")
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
            f"This wearer's balanced accuracy is estimated at only {percent(found.advice.expected_accuracy)}. "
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
