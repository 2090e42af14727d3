"""Exported configs: writing a search's best, and reading them for a test."""

from pathlib import Path
from typing import Any

import yaml

from emg.catalogue import STEPS
from emg.config import Config, Index, Objective, Section
from emg.data.store import DataSet
from emg.errors import InputError
from emg.files import write_bytes
from tuner.leaderboard import caveats, pareto_front, standings_of
from tuner.records import Folder, Tested
from tuner.spaces.loading import FORMAT_VERSION, read_sections
from tuner.spaces.space import Space
from tuner.spaces.validation import checked_config, data_checker, validated


class Origin(Section):
    search: str | None = None
    search_id: str | None = None
    trial: Index | None = None
    seed: Index = 0
    data_fingerprint: str | None = None


class _Readable(yaml.SafeDumper):
    """A key a line, with lists of plain values kept on theirs."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, not any(isinstance(item, dict) for item in sequence))


def complete(config: Config) -> dict[str, Any]:
    """The config with every option of its parts spelt out, and those of unused parts dropped."""
    from emg.losses.total import active_terms

    tree = config.model_dump()
    tree["models"] = {name: config.model_options(name) for name in config.members}
    terms = {name: options for name, options in active_terms(config.loss).items() if options}
    idle = (
        {} if config.loss.kind in terms else {config.loss.kind: (config.loss.model_extra or {}).get(config.loss.kind)}
    )
    tree["loss"] = (
        {"kind": config.loss.kind, "balanced": config.loss.balanced} | terms | {k: v for k, v in idle.items() if v}
    )
    tree["steps"] = [{"kind": s.kind, **dict(STEPS.schema(s.kind)(**(s.model_extra or {})))} for s in config.steps]
    return yaml.safe_load(yaml.safe_dump(tree, sort_keys=False))  # lists for tuples


def export_best(folder: Folder, out: Path, top: int) -> list[dict[str, Any]]:
    if top < 1:
        raise InputError(f"--top must be at least 1, not {top}.")
    search, ranked = folder.search(), standings_of(folder)
    finished = [each for each in ranked if each.trial.state == "finished" and each.summary]
    if search.settings.objective == "pareto":
        front = pareto_front(ranked)
        finished = [each for each in finished if each.trial.id in front]
    if not finished:
        raise InputError(f"'{search.name}' has no finished trial to export. See `emg-tune status {search.name}`.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file. --out takes a folder.")
    earlier = [path for path in out.glob("*.yaml") if path.stem.isdigit()]
    for path in earlier:
        if search.id not in path.read_text(errors="replace"):
            raise InputError(f"{path}: exists, and is not from '{search.name}'. Choose another --out, or remove it.")

    first = next(each.trial for each in ranked if each.trial.id == 0)
    unswept = Config.model_validate(first.config).updated({key: values[0] for key, values in first.sweep.items()})
    exported = []
    for rank, each in enumerate(finished[:top], 1):
        bounds = each.interval(search.settings.goal)
        origin = Origin(
            search=search.name,
            search_id=search.id,
            trial=each.trial.id,
            seed=each.trial.seed,
            data_fingerprint=search.data.fingerprint,
        )
        content = {
            "format_version": FORMAT_VERSION,
            "origin": origin.model_dump(),
            "validation": {
                **(each.summary or {}),
                "interval": bounds and list(bounds),
                "confirmed_seeds": each.seeds,
            },
            "objective": search.settings.goal.model_dump(),
            "config": complete(Config.model_validate(each.trial.config)),
            "baseline": complete(unswept) if first.state != "failed" else None,
        }
        notes = [f"Rank {rank} of the search '{search.name}'. `baseline` is what `emg-tune test` compares it with."]
        notes += caveats(search, each.trial.config, len(each.users))
        text = "".join(f"# {note}\n" for note in notes)
        text += yaml.dump(content, Dumper=_Readable, sort_keys=False, allow_unicode=True)
        write_bytes(out / f"{rank}.yaml", text.encode())
        exported.append({"path": str(out / f"{rank}.yaml"), "trial": each.trial.id, **(each.summary or {})})
    for path in earlier:  # an earlier, longer export of this search would read as part of this one
        if int(path.stem) > len(exported):
            path.unlink()
    return exported


def read_configs(paths: list[Path], data: DataSet, with_baselines: bool) -> list[Tested]:
    """The given configs, then the baselines that are not among them."""
    given, baselines = [], []
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: no such file. `emg-tune export NAME --out DIR` writes configs.")
        document = read_sections(path, "config", ("origin", "validation", "objective", "baseline", "search"))
        for key in Space.of(document.tree["config"], True, document).distributions:
            raise document.error(f"config.{key}", "is a distribution. `test` takes one config, as `export` writes it.")
        origin = validated(Origin, document.tree.get("origin"), document, "origin").model_dump(exclude_none=True)
        objective = validated(Objective, document.tree.get("objective"), document, "objective")
        trees = {}
        for key in ("config", "baseline") if with_baselines and document.tree.get("baseline") else ("config",):
            config = checked_config(document.tree[key], document, key)
            data_checker(data, document, key)(config)
            trees[key] = complete(config)
        if trees["config"]["split"]["kind"] == "users" and not data.split.test:
            raise InputError(f"{data.path.parent}: has no test users. Prepare it with --test-users.")
        label = f"{origin['search']}/{path.name}" if "search" in origin else path.name
        given.append(Tested(label=label, config=trees["config"], objective=objective, origin=origin))
        baselines.append(trees.get("baseline"))

    tested = list(given)
    for own, tree in zip(given, baselines, strict=True):
        if tree:
            same = [i for i, t in enumerate(tested) if (t.config, t.origin["seed"]) == (tree, own.origin["seed"])]
            own.baseline = same[0] if same else len(tested)
            if not same:
                label = f"{own.origin.get('search', own.label)}/baseline"
                changes = {"label": label, "config": tree, "origin": own.origin | {"trial": 0}}
                tested.append(own.model_copy(update=changes | {"given": False, "baseline": None}))
    return tested
