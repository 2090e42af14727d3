"""`python -m benchmarks.run [NAME...]` prints the table and writes benchmarks/results.json."""

import json
import sys
import time
from dataclasses import asdict

from threadpoolctl import threadpool_limits

from benchmarks import accuracy, compute, cores, race, revision, scale, service, study, workers
from benchmarks.measuring import ROOT, Skipped

QUICK = (
    *(compute.training, compute.features, compute.streaming, compute.scoring),
    *(service.overhead, service.trainer, cores.cores, accuracy.accuracy, scale.cohort, scale.reading),
    *(workers.workers, revision.one_core),
)


def main() -> None:
    known = {benchmark.__name__: benchmark for benchmark in (*QUICK, race.search, study.epn612)}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Known: {', '.join(known)}.")
    path = ROOT / "benchmarks" / ("search.json" if sys.argv[1:] == ["search"] else "results.json")
    rows, skipped, seconds = [], {}, {}
    threadpool_limits(1)
    print(f"{'':62} {'value':>8} {'target':>7}")
    for benchmark in [known[name] for name in sys.argv[1:]] or QUICK:
        began = time.monotonic()
        try:
            for row in benchmark():
                verdict = {True: "met", False: "MISSED", None: ""}[row.met]
                print(f"{row.name:62} {row.value:8.3f} {row.target or '':>7} {verdict:6} {row.detail}", flush=True)
                rows.append(asdict(row) | {"value": min(row.value, sys.float_info.max)})  # JSON has no infinity
        except Skipped as reason:
            skipped[benchmark.__name__] = str(reason)
            print(f"{benchmark.__name__}: skipped, as {reason}")
        seconds[benchmark.__name__] = round(time.monotonic() - began)
        path.write_text(json.dumps({"rows": rows, "skipped": skipped, "seconds": seconds}, indent=1))
    print(f"Took {sum(seconds.values()) / 60:.1f} minutes. Wrote {path}")


if __name__ == "__main__":
    main()
