"""The searches and tests of a results folder, as `status` lists them."""

from collections.abc import Iterator
from datetime import datetime

from tuner.evaluation.status import status_with_scores
from tuner.formatting.words import percent
from tuner.searching.status import status_of
from tuner.store.paths import short_path
from tuner.store.records import Folder
from tuner.terminal.progress import progress_line

_CONFIGS_SHOWN = 3


def listed_searches(searches: list[Folder]) -> Iterator[str]:
    """A line for each search, oldest first."""
    for folder in _oldest_first(searches):
        found = status_of(folder, intervals=False)
        parts = [progress_line(found)]
        if found.best is not None and (scores := found.trials[0].scores):
            parts.append(f"best {percent(scores.objective)}")
            if found.trials[0].meets_limits is False:
                parts.append("no finished trial meets the limits")
        yield _line(folder, parts)


def listed_tests(tests: list[Folder]) -> Iterator[str]:
    """A line for each test, oldest first, and under it one for each config that is done."""
    for folder in _oldest_first(tests):
        status = status_with_scores(folder)
        yield _line(folder, [f"{status.name}: finished" if status.state == "finished" else status.line])
        for result in status.results[:_CONFIGS_SHOWN]:
            model = f" | {short_path(result.model)}" if result.model else ""
            yield f"  {result.label}: objective {percent(result.scores.objective)}{model}"
        if others := len(status.results[_CONFIGS_SHOWN:]):
            yield f"  and {others} more, which --json has"


def _oldest_first(folders: list[Folder]) -> list[Folder]:
    return sorted(folders, key=lambda each: each.header().created)


def _line(folder: Folder, parts: list[str]) -> str:
    header, where = folder.header(), ["on a cluster, as last seen"] if folder.is_mirror else []
    return " | ".join([*parts, *where, header.data.label, f"{datetime.fromtimestamp(header.created):%Y-%m-%d %H:%M}"])
