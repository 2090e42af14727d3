"""Where a report's figures came from: the commands that make them, and the cohorts that they rest on."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from emg.data.fetch import COHORTS, Cohort
from emg.data.options import PrepareOptions
from tuner.searching.leaderboard import RankedTrial, finished_trials
from tuner.spaces.distribution import label
from tuner.spaces.loading import shipped_spaces
from tuner.store.records import Data, FinalTest, Search


def commands_of(search: Search, ranked: list[RankedTrial], tests: list[FinalTest]) -> list[str]:
    """The commands from the recordings to the `tests`, or to a first one. They are rebuilt from the records."""
    data, settings, commands = search.data, search.settings, []
    if data.outside or data.cohorts:
        own, *others = (name.upper() for name in cohorts_of(data))
        joining = [word for name in others for word in ("--with", name)]
        commands.append(["data", "combine", own, *joining, *["--equal"] * bool(data.cohorts), "--out", data.path])
    elif data.prepared is not None:
        commands.append(
            ["data", "prepare", "RECORDINGS", "--out", data.path, *PrepareOptions.of(data.prepared).as_flags()]
        )
    space = search.source if search.source in shipped_spaces() or Path(search.source).is_absolute() else "SPACE.yaml"
    time = settings.time and f"{settings.time:.10g}s"
    flags = {"data": data.path, "name": search.name, "trials": settings.trials, "time": time}
    flags |= {"seed": settings.seed, "workers": settings.workers > 1 and settings.workers, "gpus": settings.gpus}
    assignments = [word for key, value in search.overrides.items() for word in ("--set", f"{key}={label(value)}")]
    commands.append(["search", space, *_given(flags), *assignments])
    if settings.effects and not tests:
        commands.append(["effects", search.name])
    else:
        commands += _testing(search, ranked, tests)
    return [shlex.join(["emg-tune", *words]) for words in commands]


def _testing(search: Search, ranked: list[RankedTrial], tests: list[FinalTest]) -> list[list[str]]:
    """`export` numbers its files by today's ranks, which need not be those at the time of a test."""
    ranks: dict[int | None, int] = {each.trial.id: rank for rank, each in enumerate(finished_trials(ranked), 1)}
    commands, needs_all = [], search.settings.objective == "pareto"
    for test in tests:
        own = [each for each in test.configs if each.given and each.origin.search_id == search.id]
        tested = [ranks[each.origin.trial] for each in own if each.origin.trial in ranks]
        flags = {"data": test.data.path, "name": test.name, "seeds": test.seeds > 1 and test.seeds}
        flags |= {"folds": len(test.folds), "calibrate": ",".join(map(str, test.calibrate))}
        alone = ["--no-baseline"] if all(each.baseline is None for each in own) else []
        commands += [["test", *(f"best/{rank}.yaml" for rank in tested), *_given(flags), *alone]] if tested else []
        needs_all |= tested != [1]
    export = ["export", search.name, "--out", "best", *["--all"] * needs_all]
    return [export, *(commands or [["test", "best/1.yaml", "--data", search.data.path]])] if ranks else []


def _given(flags: Mapping[str, object]) -> list[str]:
    """The flags that have a value, as words."""
    return [word for name, value in flags.items() if value for word in (f"--{name}", str(value))]


def cohorts_of(data: Data) -> dict[str, Cohort | None]:
    """The own cohorts and then the outside ones, with what is known of those that are public."""
    names = [*(data.cohorts or [data.name]), *data.outside]
    # `data combine` calls a second data set of one name NAME-2.
    sources = {name: stem if (stem := name.rstrip("0123456789").removesuffix("-")) in names else name for name in names}
    return {name: COHORTS.get(source) for name, source in sources.items()}
