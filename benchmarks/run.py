"""`python -m benchmarks.run [NAME...]` prints the table and writes benchmarks/results.json."""

import argparse
import json
import sys
import time
from dataclasses import asdict
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks import (
    accuracy,
    adaptation,
    calibration,
    ceilings,
    cohorts,
    compute,
    diagnosis,
    effects,
    events,
    in_context,
    intervals,
    live,
    other_labs,
    published,
    race,
    revision,
    scale,
    service,
    study,
    transfer,
    trimming,
    wheel,
    workers,
)
from benchmarks.measuring import ROOT, Skipped

QUICK = (
    *(compute.training, compute.features, compute.streaming, compute.scoring),
    *(service.start, service.overhead, service.trainer, accuracy.accuracy, scale.cohort, scale.reading),
    *(scale.small_files, workers.further_trials, workers.dry_run, workers.workers, revision.one_core),
)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help="the benchmarks to run; by default the quick ones")
    parser.add_argument("--seeds", type=int, default=race.SEEDS, help="how often `search` runs the race")
    parser.add_argument("--minutes", type=float, default=race.MINUTES, help="each racer's time")
    given = parser.parse_args()
    if given.seeds < 1 or given.minutes <= 0:
        parser.error("--seeds and --minutes must be above 0")
    known = {benchmark.__name__: benchmark for benchmark in (*QUICK, study.epn612, cohorts.cohorts, ceilings.ceilings)}
    known |= {"effects": effects.simulated, "trimming": trimming.trimming, "diagnosis": diagnosis.diagnosis}
    known |= {"transfer": transfer.transfer, "other_labs": other_labs.other_labs}
    known["pruned_trials"] = workers.pruned_trials
    known["auto_tested"] = revision.auto_tested
    known["streamed_step"] = revision.streamed_step
    known["search_and_test"] = revision.search_and_test
    known |= {"events": events.events, "live": live.live, "wheel": wheel.wheel}
    known["intervals"] = intervals.intervals
    known |= {"in_context": in_context.in_context, "recovery": in_context.recovery}
    known["memory"] = adaptation.memory
    known |= {"ninapro": published.ninapro, "published": published.published}
    known |= {"calibration": calibration.calibration, "calibration_mistakes": calibration.mistakes}
    known["search"] = partial(race.search, given.seeds, given.minutes)
    if unknown := set(given.names) - set(known):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Known: {', '.join(known)}.")
    path = ROOT / "benchmarks" / ("search.json" if "search" in given.names else "results.json")
    rows, skipped, seconds = [], {}, {}
    threadpool_limits(1)
    print(f"{'':62} {'value':>8} {'target':>7}")
    for name in given.names or [benchmark.__name__ for benchmark in QUICK]:
        began = time.monotonic()
        try:
            for row in known[name]():
                verdict = {True: "met", False: "MISSED", None: ""}[row.met]
                target = "" if row.target is None else row.target
                print(f"{row.name:62} {row.value:8.3f} {target:>7} {verdict:6} {row.detail}", flush=True)
                rows.append(asdict(row) | {"value": min(row.value, sys.float_info.max)})  # JSON has no infinity
        except Skipped as reason:
            skipped[name] = str(reason)
            print(f"{name}: skipped, as {reason}")
        seconds[name] = round(time.monotonic() - began)
        path.write_text(json.dumps({"rows": rows, "skipped": skipped, "seconds": seconds}, indent=1))
    print(f"Took {sum(seconds.values()) / 60:.1f} minutes. Wrote {path}")


if __name__ == "__main__":
    main()
