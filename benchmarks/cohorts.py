"""Five minutes of `auto` against a config that was not searched for, on the test users of four real cohorts."""

import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import ROOT, SCRATCH, Measurement, at_least, at_most, recordings, watched
from emg.readers.preparing.prepare import prepare
from tuner.store.records import BASELINE

COHORTS = ("myo-armband", "myo-readings", "synapse", "ninapro-db1")
SECONDS = 300


def cohorts() -> Iterator[Measurement]:
    gains = []
    for name in COHORTS:
        data = prepare(recordings(name), SCRATCH / f"cohort-{name}", skip_damaged=True).path.parent
        search = watched("search", "auto", "--data", data, "--name", name, "--time", SECONDS)
        export = watched("export", name, "--out", f"best-{name}")
        test = watched("test", f"best-{name}/1.yaml", "--data", data)
        unsearched = watched("test", ROOT / "benchmarks/unsearched.yaml", "--data", data, "--cpus", 2)

        trials, (ours,), (theirs,) = search.output["trials"], test.output["results"], unsearched.output["results"]
        tried = sum(not trial["ensemble_of"] for trial in trials)
        winner = f"{tried} trials; trial {trials[0]['id']} won ({trials[0]['reason'] or 'no vote'})"
        yield at_most(f"{name}: the search, s", search.seconds, 1.1 * SECONDS, winner)
        yield at_most(f"{name}: search, export and test, s", search.seconds + export.seconds + test.seconds, 480)
        for trial in trials:
            if trial["id"] == BASELINE or trial["ensemble_of"]:
                row = f"{name}: validation objective of trial {trial['id']}"
                yield Measurement(row, trial["objective"], detail=trial["reason"] or "the baseline")
        for label, result in [("auto", ours), *(("its baseline", each) for each in test.output["baselines"])]:
            yield Measurement(f"{name}: objective of {label}", result["objective"], detail=_details(result))
        yield Measurement(f"{name}: objective without a search", theirs["objective"], detail=_details(theirs))
        gains.append(ours["objective"] - theirs["objective"])
    yield at_least("mean gain of auto", statistics.fmean(gains), 0.03, ", ".join(f"{gain:+.3f}" for gain in gains))


def _details(result: dict[str, Any]) -> str:
    scenarios = ", ".join(f"{name} {scores['objective']:.3f}" for name, scores in result["scenarios"].items())
    return f"{result['mean']:.3f} ± {result['std']:.3f} over {len(result['users'])} users; {scenarios}"
