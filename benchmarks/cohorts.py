"""What whole searches gain on real cohorts: `auto` inside each of three folds of the development users."""

import statistics
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, Measurement, Skipped, cohort, watched
from benchmarks.other_labs import lab
from benchmarks.revision import baseline_source
from emg.data.recording import Split

COHORTS = ("synapse", "myo-kanoga")
SECONDS = 60


def cohorts() -> Iterator[Measurement]:
    spaces: dict[str, str | Path] = {"auto": "auto"}
    with suppress(Skipped):
        spaces["the revision's auto"] = baseline_source() / "search_spaces/auto.yaml"
    for name in COHORTS:
        split = cohort(name).split
        in_folds = ("--data", lab(name, Split(split.train, split.val, ()), f"{name}-development"), "--folds", 3)
        for label, space in spaces.items():
            test = watched("test", space, *in_folds, "--time", SECONDS).output
            yield _over_scenarios(f"{name}: {label}", test["results"][0])
            yield from (_over_scenarios(f"{name}: its baseline", each) for each in test["baselines"])
        unsearched = watched("test", ROOT / "benchmarks/unsearched.yaml", *in_folds).output
        yield _over_scenarios(f"{name}: without a search", unsearched["results"][0])


def _over_scenarios(name: str, result: dict[str, Any]) -> Measurement:
    objectives = {scenario: scores["objective"] for scenario, scores in result["scenarios"].items()}
    listed = ", ".join(f"{scenario} {objective:.3f}" for scenario, objective in objectives.items())
    return Measurement(name, statistics.fmean(objectives.values()), detail=f"{len(result['users'])} users; {listed}")
