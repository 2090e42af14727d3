"""The commands that run and watch searches."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tuner
from emg.errors import InputError
from tuner.cli.flags import Address, Data, Details, Gpus, Json, Name, Results, SearchOrTest, Workers, keywords
from tuner.cli.output import command_line, emit, err, out, print_all
from tuner.formatting.words import counted, duration
from tuner.store.paths import RESULTS

Detach = Annotated[bool, typer.Option("--detach", help="Return once it runs; through the Jobs API with --address.")]
Assignments = Annotated[list[str] | None, typer.Option("--set", help="key=value, such as lr=1e-3.")]


def search(
    context: typer.Context,
    space: Annotated[str, typer.Argument(help="`auto`, another name from `emg-tune spaces`, or a YAML file.")],
    data: Data,
    keys: Annotated[list[str] | None, typer.Argument(help="With --effects: measure only these settings.")] = None,
    effects: Annotated[bool, typer.Option("--effects", help="Measure the settings, not look for a winner.")] = False,
    name: Annotated[str | None, typer.Option(help="By default, the space's name and the time.")] = None,
    trials: Annotated[int | None, typer.Option(help="How many trials.")] = None,
    time: Annotated[str | None, typer.Option(help="How long, such as 20m or 1h30m.")] = None,
    workers: Workers = None,
    gpus: Gpus = None,
    seed: Annotated[int | None, typer.Option(help="Seeds the sampler and every trial.")] = None,
    assignments: Assignments = None,
    start_from: Annotated[str | None, typer.Option("--from", help="A search whose best configs to try first.")] = None,
    address: Address = None,
    storage: Annotated[str | None, typer.Option(help="A folder or s3:// URI for checkpoints.")] = None,
    detach: Detach = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan and a time estimate.")] = False,
    details: Details = False,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Search a space on the training and validation users."""
    from tuner.cli.endings import show_outcome
    from tuner.spaces.loading import parse_overrides

    named = [key for part in keys or [] for key in part.replace(",", " ").split()]
    if named and not effects:
        raise InputError(f"'{named[0]}' is one argument too many. To measure that setting, add --effects.")
    given = keywords(context, "keys", "effects", "assignments")
    found = tuner.search(**given, effects=named or effects, overrides=parse_overrides(assignments or []))
    emit(as_json, found, _show_plan if dry_run else lambda _: show_outcome(found["name"], found, results, details))


def resume(
    context: typer.Context,
    name: SearchOrTest,
    trials: Annotated[int | None, typer.Option(help="The new total of trials.")] = None,
    time: Annotated[str | None, typer.Option(help="How much longer, such as 20m.")] = None,
    data: Annotated[Path | None, typer.Option(help="Where the same data set is now.")] = None,
    address: Address = None,
    space: Annotated[str | None, typer.Option(help="Go on with this edited space.", metavar="FILE")] = None,
    assignments: Assignments = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Run the failed trials again.")] = False,
    stored_space: Annotated[bool, typer.Option("--stored-space", help="Ignore edits to the space's file.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Copy a test's model here.")] = None,
    detach: Detach = False,
    details: Details = False,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Go on with a stopped search or test, or extend or edit a search."""
    from tuner.cli.endings import show_outcome
    from tuner.spaces.loading import parse_overrides

    found = tuner.resume(**keywords(context, "assignments"), overrides=parse_overrides(assignments or []))
    emit(as_json, found, lambda _: show_outcome(name, found, results, details))


def add(name: Name, assignments: Assignments = None, results: Results = RESULTS, as_json: Json = False) -> None:
    """Queue a config in a search: the space's defaults, with the values of --set."""
    from tuner.spaces.loading import parse_overrides

    found = tuner.add(name, parse_overrides(assignments or []), results=results)
    when = "It runs next." if found["state"] == "running" else f"Next: {command_line('resume', name, results=results)}"
    emit(as_json, found, lambda _: out.print(f"Queued in '{name}'. {when}"))


def status(
    name: Annotated[str | None, typer.Argument(help="A search or a test. Without a name, all of them.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="The details, with every trial.")] = False,
    details: Details = False,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """List the searches and tests, or show how far one has come and what it has found."""
    from tuner.cli.endings import show_status

    if name is None and not as_json:
        _show_all(results)
    else:
        found = tuner.status(name, results=results)
        emit(as_json, found, lambda _: show_status(str(name), found, results, details, everything))


def compare(
    name: Annotated[str, typer.Argument(help="A search, or with OTHER a search or a test.")],
    other: Annotated[str | None, typer.Argument(help="A second search or test.")] = None,
    chart: Annotated[Path | None, typer.Option(help="With OTHER, draw each user in this PNG, SVG or PDF.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Compare a search's trials with its baseline, or two searches or tests, user by user."""
    from tuner.terminal.comparisons import comparison_details, pair_details

    found = tuner.compare(name, other, chart=chart, results=results)
    emit(as_json, found, lambda _: print_all(comparison_details(found) if other is None else pair_details(found)))
    if chart:
        err.print(f"Wrote {chart}")


def clean(name: Name, results: Results = RESULTS, as_json: Json = False) -> None:
    """Free a finished search's disk space: remove its checkpoints, and keep its records."""
    found = tuner.clean(name, results=results)
    emit(as_json, found, lambda _: out.print(f"Freed {found['freed_bytes'] / 1e6:,.1f} MB of '{name}'."))


def logs(
    name: SearchOrTest,
    lines: Annotated[int, typer.Option(min=1, help="How many of the last lines.")] = 200,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Print the end of a search's or test's log: trials as they end, tracebacks, and what Ray says."""
    from tuner.remote.client import current
    from tuner.store.records import search_or_test

    path = current(search_or_test(results, name)).log_file
    text = "\n".join(path.read_text(errors="replace").splitlines()[-lines:]) if path.exists() else ""
    emit(as_json, {"path": path, "log": text}, lambda _: out.print(text))


def stop(
    name: SearchOrTest,
    trial: Annotated[int | None, typer.Option(help="Prune only this trial, after its present epoch.")] = None,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Stop a search or a test. Unfinished trials keep their last epoch, and a test its scores so far, for `resume`."""
    from tuner.cli.endings import show_status

    found = tuner.stop(name, trial=trial, results=results)
    emit(as_json, found, lambda _: show_status(name, found, results, details=False))


def _show_all(results: Path) -> None:
    from tuner.store.records import final_tests, searches
    from tuner.terminal.listing import listed_searches, listed_tests

    if searched := searches(results):
        out.print("\n".join(listed_searches(searched)))
    if tests := final_tests(results):
        out.print("\n".join(["\nTests:" if searched else "Tests:", *listed_tests(tests)]))
    if not (searched or tests):
        out.print("No searches here yet. Start one with `emg-tune search`, or try `emg-tune demo`.")


def _show_plan(plan: dict[str, Any]) -> None:
    need, have = plan["resources"], plan["available"]
    out.print(
        f"Trials:     {plan['trials'] or 'as many as the time allows'}, {plan['trials_at_once']} at once\n"
        f"Parameters: {', '.join(plan['parameters']) or 'none'}\n"
        f"Per trial:  {need['workers']} × ({need['cpus']} CPU, {need['gpus']:g} GPU) of {have['CPU']:g} CPUs and "
        f"{have['GPU']:g} GPUs, in {'a TorchTrainer' if plan['torch_trainer'] else 'a warm actor'}\n"
        f"Time:       {duration(plan['trial_seconds'])} for the baseline trial and {duration(plan['total_seconds'])} "
        f"in all, without pruning or early stopping (measured on this machine's {plan['measured_on'].upper()})"
    )
    if covered := plan.get("effects"):
        out.print(f"Effects:    {_coverage_text(covered)}")


def _coverage_text(covered: dict[str, Any]) -> str:
    text = f"{counted(covered['values'], 'value')} of {counted(len(covered['keys']), 'setting')}"
    text += f" on {counted(covered['users'], 'user')} take {counted(covered['trials_per_seed'], 'trial')} a seed. "
    if covered["seeds"] >= 1:
        return text + f"The budget covers all of them with about {covered['seeds']:.1f} seeds."
    text += f"The budget covers {covered['values_covered']} of the values, with one seed"
    return text + (f", and none of {', '.join(covered['keys_missed'])}." if covered["keys_missed"] else ".")
