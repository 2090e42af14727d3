"""The folder `repeat` of an export: what a colleague needs beside the configs and the recordings to get the result."""

import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import yaml

from emg.data.options import PrepareOptions
from emg.data.store import FILE_NAME
from emg.errors import InputError
from emg.files import write_bytes
from emg.own_code import code_digests, modules_named
from tuner.store.kept_code import keep_code, kept_files
from tuner.store.records import Folder, Search, TrialRecord

_FOLDER, _SCRIPT = "repeat", "repeat.sh"


def check_may_write(out: Path, search: Search) -> None:
    place, script = out / _FOLDER, out / _FOLDER / _SCRIPT
    if place.exists() and not (script.is_file() and search.id in script.read_text(errors="replace")):
        raise InputError(f"{place}: exists, and is not from '{search.name}'. Choose another --out, or remove it.")


def write_repeat_folder(folder: Folder, out: Path, exported: list[TrialRecord], baseline: TrialRecord) -> list[str]:
    """Write it for the trials that are `out`'s 1.yaml, 2.yaml and so on. Return warnings about their code."""
    search, place = folder.search(), out / _FOLDER
    by_code: dict[tuple[str, ...], list[int]] = {}
    warnings = []
    for rank, trial in enumerate(exported, 1):
        present = code_digests(modules_named([trial.config, baseline.config, search.data.prepared]))
        # A trial from before format 5 has no digests, so the present files are the best that there is.
        reader = {name: search.code[name] for name in modules_named(search.data.prepared) if name in search.code}
        code = reader | baseline.code | trial.code
        code |= {} if trial.code else keep_code(folder, present.keys() - code.keys())
        by_code.setdefault(tuple(sorted(code.values())), []).append(rank)
        if trial.has_older_code(present):
            warnings.append(f"Your own code has changed since it ran {rank}.yaml. {place / _SCRIPT} uses it as it was.")
    write_bytes(place / _SCRIPT, _script(search, by_code).encode())
    for stale in place.glob("code-*"):
        shutil.rmtree(stale)
    for digests, (first, *_) in by_code.items():
        for name, content in kept_files(folder, digests).items():
            write_bytes(place / f"code-{first}" / name, content)
    pins = (
        f"# Python {version}\n" if package == "python" else f"{package}=={version.partition('+')[0]}\n"
        for package, version in search.versions.items()
    )
    write_bytes(place / "requirements.txt", "".join(pins).encode())
    space = {"config": search.space, "search": search.settings.model_dump(mode="json", exclude_defaults=True)}
    write_bytes(place / "space.yaml", yaml.safe_dump(space, sort_keys=False, allow_unicode=True).encode())
    return warnings


def _script(search: Search, by_code: dict[tuple[str, ...], list[int]]) -> str:
    def with_code(digests: tuple[str, ...], rank: int) -> str:
        return f'PYTHONPATH="$here/code-{rank}${{PYTHONPATH:+:$PYTHONPATH}}" ' if digests else ""

    data = search.data
    lines = [
        "#!/bin/sh",
        f"# Tests the configs that were exported from the search '{search.name}' ({search.id}).",
        "# requirements.txt has the versions that it began with, and space.yaml what it searched.",
        f"# The data set was {data.label!r}. `test` warns if the one here is another.",
        "set -e",
        'here=$(cd "$(dirname "$0")" && pwd)',
        f"data=${{1:?Usage: sh {_SCRIPT} {'DATA_SET' if data.prepared is None else 'RECORDINGS or DATA_SET'}}}",
    ]
    if data.prepared is not None:
        options = PrepareOptions.of(data.prepared)
        flags = shlex.join(replace(options, background=None).as_flags())
        flags += ' --background "${2:?Give the background recordings too}"' if options.background else ""
        reader = with_code(next(iter(by_code)), 1) if modules_named(data.prepared) else ""
        lines += [
            f'if [ ! -f "$1/{FILE_NAME}" ]; then',
            f"    data=data-{data.fingerprint[:8]}",
            f'    {reader}emg-tune data prepare "$1" --out "$data" {flags}'.rstrip(),
            "fi",
        ]
    for digests, ranks in by_code.items():
        configs = " ".join(f'"$here/../{rank}.yaml"' for rank in ranks)
        lines.append(f'{with_code(digests, ranks[0])}emg-tune test {configs} --data "$data"')
    return "\n".join(lines) + "\n"
