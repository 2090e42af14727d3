"""Writing a search's best configs."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from emg.config import Config
from emg.data.names import natural, some
from emg.errors import InputError
from emg.files import write_bytes
from emg.own_code import code_digests
from tuner.searching.leaderboard import RankedTrial, pareto_front, ranked_trials
from tuner.searching.repeating import check_may_write, write_repeat_folder
from tuner.searching.status import winner_warnings
from tuner.spaces.config_file import Origin, complete
from tuner.spaces.document import ConfigTree, scalar
from tuner.spaces.loading import FORMAT_VERSION
from tuner.store.records import BASELINE, Folder, Scores, Search, TrialRecord, WithScores
from tuner.trials.caveats import caveats, limits_text, usability_text


class ExportedConfig(WithScores):
    """A file that `export` wrote, with its trial's validation scores."""

    path: str
    trial: int
    scores: Scores
    meets_limits: bool | None


class Export(BaseModel):
    """What `export` reports. The configs come best first."""

    configs: list[ExportedConfig]
    warnings: list[str]


class _ReadableDumper(yaml.SafeDumper):
    """A YAML writer that puts one key on each line, and keeps lists of plain values on their key's line."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        """Text such as `12e3` needs no quotes in YAML 1.1, but we would read it as a number."""
        is_ambiguous = tag.endswith(":str") and scalar(value) != value
        return super().represent_scalar(tag, value, "'" if is_ambiguous else style)

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, not any(isinstance(item, dict) for item in sequence))


def export_best(folder: Folder, out: Path, top: int | None) -> Export:
    """Write the `top` configs, or with None those of all finished trials."""
    if top is not None and top < 1:
        raise InputError(f"--top must be at least 1, not {top}.")
    search, ranked = folder.search(), ranked_trials(folder)
    ranked = [each for each in ranked if not each.trial.is_repeat]
    finished = [(each, each.scores) for each in ranked if each.trial.state == "finished" and each.scores]
    if search.settings.objective == "pareto" and top is not None:
        front = pareto_front(ranked)
        finished = [(each, scores) for each, scores in finished if each.trial.id in front]
    if not finished:
        raise InputError(f"'{search.name}' has no finished trial to export. See `emg-tune status {search.name}`.")
    earlier = _earlier_export(out, search)
    check_may_write(out, search)

    first = next(each.trial for each in ranked if each.trial.id == BASELINE)
    baseline = None if first.state == "failed" else _in_full(first, first.unswept_config)
    exported, warnings = [], winner_warnings(search, ranked)
    files = {}
    for rank, (entry, scores) in enumerate(finished[:top], 1):
        path = out / f"{rank}.yaml"
        files[path] = _config_file(search, rank, entry, baseline, warnings).encode()
        meets_limits = entry.usability.meets_limits
        exported.append(ExportedConfig(path=str(path), trial=entry.trial.id, scores=scores, meets_limits=meets_limits))
    if replaced := [path for path in earlier if path.read_bytes() != files.get(path)]:
        warnings.append(_set_aside(replaced, out / "replaced"))
    for path, content in files.items():
        write_bytes(path, content)
    warnings += write_repeat_folder(folder, out, [entry.trial for entry, _ in finished[:top]], first)
    return Export(configs=exported, warnings=warnings)


def _earlier_export(out: Path, search: Search) -> list[Path]:
    """The numbered files in `out`, which may be replaced only if they came from this search."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file. --out takes a folder.")
    earlier = [path for path in out.glob("*.yaml") if path.stem.isdigit()]
    for path in earlier:
        if search.id not in path.read_text(errors="replace"):
            raise InputError(f"{path}: exists, and is not from '{search.name}'. Choose another --out, or remove it.")
    return earlier


def _set_aside(paths: list[Path], place: Path) -> str:
    """Move an earlier export's files to `place`, and say so. They may have been edited, or tested."""
    if place.exists() and not place.is_dir():
        raise InputError(f"{place}: is a file, so an earlier export cannot be kept there. Choose another --out.")
    for path in paths:
        content = path.read_bytes()
        write_bytes(place / f"{path.stem}-{hashlib.sha256(content).hexdigest()[:8]}.yaml", content)
        path.unlink()
    return f"{place} keeps the earlier {some(sorted((path.name for path in paths), key=natural))}."


def _in_full(trial: TrialRecord, config: Config) -> ConfigTree:
    """The trial's config with its parts' options spelt out, unless the code that has their defaults is not here."""
    if code_digests(trial.code) == trial.code:
        with suppress(InputError):  # it has options of a part that it does not use
            return complete(config)
    tree: ConfigTree = yaml.safe_load(yaml.safe_dump(config.model_dump(), sort_keys=False))  # lists for tuples
    return tree


def _config_file(
    search: Search, rank: int, entry: RankedTrial, baseline: ConfigTree | None, warnings: list[str]
) -> str:
    trial, bounds = entry.trial, entry.interval(search.settings.goal)
    origin = Origin(
        search=search.name,
        search_id=search.id,
        trial=trial.id,
        seed=trial.seed,
        data_fingerprint=search.data.fingerprint,
        workers=search.settings.workers,
        cpus=search.settings.cpus,
    )
    content = {
        "format_version": FORMAT_VERSION,
        "origin": origin.model_dump(),
        "validation": {
            **dict(entry.scores or ()),
            "interval": list(bounds) if bounds else None,
            "confirmed_seeds": entry.seeds,
            **entry.usability.model_dump(exclude={"excess", "cost_excess"}),
            **trial.costs,
            "meets_limits": entry.usability.meets_limits,
        },
        "objective": search.settings.goal.model_dump(),
        "config": _in_full(trial, Config.model_validate(trial.config)),
        "baseline": baseline,
    }
    if search.data.seen:
        content["seen"] = search.data.seen.model_dump(mode="json", exclude_defaults=True)
    notes = [f"Rank {rank} of the search '{search.name}'. `baseline` is what `emg-tune test` compares it with."]
    if trial.ensemble_of:
        notes.append(f"It is a vote of trials {', '.join(map(str, trial.ensemble_of))}; see `ensemble` in the config.")
    if entry.excess:
        limits = limits_text(search.settings.limits)
        notes.append(f"This config breaks the limits of {limits}: it has {usability_text(entry.usability, trial)}.")
    notes += warnings + caveats(search, trial.config, len(entry.users))
    comments = "".join(f"# {note}\n" for note in notes)
    return comments + yaml.dump(content, Dumper=_ReadableDumper, sort_keys=False, allow_unicode=True)
