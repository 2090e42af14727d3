"""The Optuna sampler that `search.sampler` names. Optuna is imported on use, as most commands need none."""

import inspect
from typing import TYPE_CHECKING, Any

from emg.config.registry import Registry
from emg.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

_SAMPLERS = Registry(
    "sampler",
    {"tpe": "optuna.samplers:TPESampler", "gp": "optuna.samplers:GPSampler", "random": "optuna.samplers:RandomSampler"},
)


def checked_name(name: str) -> str:
    known = [*_SAMPLERS.paths, "grid"]
    if name not in known and ":" not in name:
        raise ValueError(
            f"unknown sampler '{name}'; any other than ours is written module:Class. {did_you_mean(name, known)}"
        )
    return name


def new_sampler(name: str, options: dict[str, Any], seed: int, startup_trials: int) -> "BaseSampler":
    """The sampler, which gets `seed` and `n_startup_trials` if it takes them and the `options` do not give them."""
    from optuna.samplers import BaseSampler

    kind = _SAMPLERS.load(name)
    if not issubclass(kind, BaseSampler):
        raise InputError(f"the sampler '{name}' must subclass optuna.samplers.BaseSampler.")
    takes = inspect.signature(kind).parameters
    usual = {key: value for key, value in {"seed": seed, "n_startup_trials": startup_trials}.items() if key in takes}
    try:
        sampler: BaseSampler = kind(**usual | options)
    except Exception as error:  # it is the user's own code
        raise InputError(f"cannot make the sampler '{name}' with sampler_options {options}: {error}") from None
    return sampler
