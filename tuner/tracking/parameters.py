"""A config as the parameters of an MLflow run."""

from pydantic import ValidationError

from emg.config import Config
from emg.errors import InputError
from tuner.spaces.config_file import values_in_use
from tuner.spaces.document import ConfigTree, Params, flattened


def parameters_of(tree: ConfigTree) -> Params:
    """The settings that the training used, by dotted key, with the defaults of its models and losses spelt out.

    An ensemble has the settings that all its decoders share, and the others as `decoder1.KEY` and so on.
    """
    try:
        decoders = [values_in_use(decoder) for decoder in Config.model_validate(tree).decoders]
    except (ValidationError, InputError):  # its values do not go together, or a user's own part is not installed here
        return flattened(tree)
    first, *others = decoders
    if not others:
        return first
    shared = {key: value for key, value in first.items() if all((key, value) in each.items() for each in others)}
    own = {
        f"decoder{number}.{key}": value
        for number, decoder in enumerate(decoders, 1)
        for key, value in decoder.items()
        if key not in shared
    }
    return shared | own | {"model": f"ensemble of {', '.join(str(decoder['model']) for decoder in decoders)}"}
