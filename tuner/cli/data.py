"""The `data` commands."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emg.errors import InputError
from tuner.cli.flags import Json, keywords, with_prepare_flags
from tuner.cli.output import command_line, emit, err, out
from tuner.formatting.words import counted

if TYPE_CHECKING:
    from emg.data.fetch import Cohort
    from emg.data.recording import Split

app = typer.Typer(help="Make and inspect data sets.", no_args_is_help=True)
_SESSION_LISTS_SHOWN = 4

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the data set.")]


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=metavar is None)


@app.command()
@with_prepare_flags
def prepare(
    source: Annotated[Path, typer.Argument(help="A folder, file or zip archive of recordings.")],
    folder: Out,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Read recordings into a data set. Run it again to continue after an interruption."""
    if not source.exists():
        raise InputError(f"{source}: no such file or folder.")
    from emg.data.quality import heavy_losses, summary
    from emg.readers.preparing.prepare import prepare

    warnings: list[str] = []
    with _progress_bar() as progress:
        data = prepare(source, folder, progress=progress, warn=warnings.append, **options)
    emit(as_json, summary(data), _show_summary)
    if not as_json:
        out.print(f"Next, to check its signal and labels: {command_line('data', 'show', str(folder))}")
    for warning in (*warnings, *heavy_losses(data), *_too_few_for_a_verdict(data.split)):
        err.print(f"Warning: {warning}", style="bold yellow")


@app.command()
def combine(
    own: Annotated[Path, typer.Argument(help="Your own data set.")],
    others: Annotated[list[Path], typer.Option("--with", metavar="DIR", help="Another lab's data set. Repeatable.")],
    folder: Out,
    equal: Annotated[bool, typer.Option("--equal", help="Let their users validate and test too.")] = False,
    as_json: Json = False,
) -> None:
    """Add other labs' users to a data set, to train on."""
    from emg.data.combine import combine
    from emg.data.quality import summary

    with err.status("Combining"):
        data, combined = combine(own, others, folder, equal)
    emit(as_json, summary(data) | {"combined": combined}, _show_combined)


@app.command()
def show(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A data set.")],
    plot: Annotated[bool, typer.Option("--plot", help="Draw every user's electrode patterns, and one signal.")] = False,
    plot_file: Annotated[Path | None, _option("Where to draw them. Default: DIR/signal.png.", "PNG")] = None,
    window_ms: Annotated[float, _option("Warn of recordings shorter than this.")] = 200.0,
    as_json: Json = False,
) -> None:
    """Summarise a data set, and warn of poor signal."""
    from emg.data.quality import summary, warnings
    from emg.data.store import open_dataset

    data = open_dataset(folder)
    result = summary(data)
    result["warnings"] = warnings(data, window_ms)
    if plot or plot_file:
        from emg.data.plots import plot_signal

        result["plot"] = plot_file or folder / "signal.png"
        plot_signal(data, result["plot"])
    emit(as_json, result, _show_summary)


@app.command()
def simulate(
    context: typer.Context,
    folder: Out,
    users: Annotated[int, _option("A quarter each are validation and test users.")] = 24,
    gestures: Annotated[int, _option("Rest included.")] = 5,
    reps: Annotated[int, _option("Recordings per gesture and user.")] = 4,
    seconds: Annotated[float, _option("The length of a recording.")] = 2.0,
    channels: Annotated[int, _option("Electrodes in the ring.")] = 8,
    turned: Annotated[float, _option("The share of users who wear the band turned or mirrored.")] = 0.2,
    seed: Annotated[int, _option("The same seed gives the same cohort.")] = 0,
    as_json: Json = False,
) -> None:
    """Make a simulated cohort of any size."""
    from emg.data.quality import summary
    from emg.data.simulate import simulate

    with err.status("Simulating"):
        data = simulate(folder, **keywords(context, "folder"))
    emit(as_json, summary(data), _show_summary)


@app.command()
def fetch(
    name: Annotated[str | None, typer.Argument(help="A public cohort. Without one, they are listed.")] = None,
    folder: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="A new folder. Default: recordings/NAME.")
    ] = None,
    mirror: Annotated[str | None, _option("Another git repository that holds the commit.", "URL")] = None,
    as_json: Json = False,
) -> None:
    """Download public recordings, or list those that are known."""
    from emg.data.fetch import COHORTS, fetch, find_cohort

    if name is None:
        if folder or mirror:
            raise InputError(f"Name the cohort to fetch: {', '.join(COHORTS)}.")
        keys = ("users", "gestures", "device", "licence", "citation", "url")
        listed = [{"name": each} | {key: getattr(COHORTS[each], key) for key in keys} for each in COHORTS]
        emit(as_json, {"cohorts": listed}, _show_cohorts)
        return
    cohort = find_cohort(name)
    folder = (folder or Path("recordings", name)) if cohort.commit else None
    if folder:
        with err.status(f"Fetching {mirror or cohort.url}"):
            fetch(cohort, folder, mirror)
    facts = {key: getattr(cohort, key) for key in ("url", "commit", "digest", "licence", "citation")}
    emit(as_json, {"name": name, "path": folder, **facts}, lambda _: _show_fetched(name, cohort, folder))


def _too_few_for_a_verdict(split: "Split") -> Iterator[str]:
    from emg.evaluation.statistics import FEWEST_FOR_A_VERDICT

    if 0 < len(split.test) < FEWEST_FOR_A_VERDICT:
        yield (
            f"With {counted(len(split.test), 'test user')}, `test` cannot find any config better than another: that "
            f"takes {FEWEST_FOR_A_VERDICT}. Name as many in --test-users, or score everyone with `test --folds all`. "
            "If few are left to train on, `data combine` adds other labs' users."
        )


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = ("Reading", BarColumn(), MofNCompleteColumn(), "files", TimeRemainingColumn())
    bar = Progress(*columns, console=err, redirect_stdout=False)
    task = bar.add_task("")

    def advance(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()  # only now, so that a refused source shows no bar

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def _show_summary(result: dict[str, Any]) -> None:
    from emg.data.names import some

    size = f"{result['samples']:,} rows of {result['channels']} features"
    if result["kind"] == "signal":
        size = f"{result['samples']:,} samples of {result['channels']} channels at {result['rate_hz']:g} Hz"
    rest = result["rest"]
    marked = [f"{name} (rest)" if name == rest and name != "rest" else name for name in result["classes"]]
    lines = {"Recordings": f"{result['recordings']:,}, holding {size}", "Gestures": some(marked, 60)}
    if rest is None:
        lines["Rest"] = "none (--rest-label), so every decision is a gesture"
    if result["kind"] == "signal":
        names = ", ".join(result["channel_names"]) or f"all {result['channels']}, in the order recorded"
        lines["Channels"] = names + (f"; in {result['unit']}" if result["unit"] else "")
        lines["Electrodes"] = "a ring" if result["ring"] else "not a ring (--ring), so no alignment or rotation"
    for part, title in (("train", "Training"), ("val", "Validation"), ("test", "Test")):
        users = result["split"][part]
        lines[title] = counted(len(users), "user") + (f": {some(users)}" if users else "")
    lines["Sessions"] = _sessions_text(result["sessions"])
    for key in ("cohorts", "outside"):
        if result[key]:
            lines[key.title()] = ", ".join(f"{each['name']} ({counted(each['users'], 'user')})" for each in result[key])
    notes = list(result["notes"])
    if background := result["background"]:
        train, val, test = (some(background["split"][part]) for part in ("train", "val", "test"))
        lines["Background"] = (
            f"{background['minutes']:,.1f} minutes of {background['people']} people "
            f"(training: {train}; validation: {val}; test: {test})"
        )
        notes += [f"In the background: {note}" for note in background["notes"]]
    out.print(f"Data set {result['path']} ({result['name']})")
    for title, text in lines.items():
        out.print(f"  {title:<11} {text}")
    for note in notes:
        if note not in result.get("warnings", ()):
            out.print(f"Note: {note}")
    for warning in result.get("warnings", ()):
        out.print(f"Warning: {warning}", style="yellow")
    if "plot" in result:
        out.print(f"Picture: {result['plot']}")


def _sessions_text(sessions: dict[str, list[str]]) -> str:
    """Each list of sessions that some users have, the commonest first."""
    from emg.data.names import some

    users = defaultdict(list)
    for user, own in sessions.items():
        users[tuple(own)].append(user)
    if max(map(len, users)) == 1:
        return "one for each user"
    lines = [
        f"{some(own, 12)} ({'every user' if len(users) == 1 else counted(len(who), 'user') + ': ' + some(who, 3)})"
        for own, who in sorted(users.items(), key=lambda each: -len(each[1]))
    ]
    if others := len(lines[_SESSION_LISTS_SHOWN:]):
        lines[_SESSION_LISTS_SHOWN:] = [f"and {counted(others, 'other list')}, which --json has"]
    return f"\n{'':14}".join(lines)


def _show_combined(result: dict[str, Any]) -> None:
    from emg.data.names import some

    _show_summary(result)
    for cohort in result["combined"]:
        changes = [f"multiplied by {cohort['gain']:.3g}", *filter(None, [cohort["placement"]])]
        if cohort["rate_hz"] != result["rate_hz"]:
            changes.insert(0, f"resampled from {cohort['rate_hz']:g} Hz")
        lines = {
            "Matched": ", ".join(
                name if name == ours else f"{name} as {ours}" for name, ours in cohort["matched"].items()
            ),
            "Left out": some(cohort["left_out"], 60),
            "Lacks": some(cohort["lacks"], 60),
            "Signal": ", ".join(changes),
            "In both": cohort["in_both"] and f"{some(cohort['in_both'], 40)}, who are not added again",
            "Note": " ".join(cohort["notes"]),
        }
        out.print(f"From {cohort['name']}: {counted(cohort['users'], 'user')}")
        for title, text in lines.items():
            if text:
                out.print(f"  {title:<11} {text}")


def _show_cohorts(result: dict[str, Any]) -> None:
    for cohort in result["cohorts"]:
        out.print(f"{cohort['name']}: {counted(cohort['users'], 'user')}")
        for key in ("gestures", "device", "licence"):
            out.print(f"  {key.title():<9} {', '.join(cohort[key]) if key == 'gestures' else cohort[key]}")


def _show_fetched(name: str, cohort: "Cohort", folder: Path | None) -> None:
    if folder:
        out.print(f"{name} is in {folder}, verified at commit {cohort.commit}.")
    else:
        out.print(f"Nothing was fetched: download {name} from {cohort.url}. Leave it zipped.")
    out.print(f"Licence: {cohort.licence}\nCite: {cohort.citation}")
    out.print(f"Next: emg-tune data prepare {folder or 'ZIP'} --out DIR")
