"""The comparison that a packaged model must pass before it is written."""

import numpy as np

from emg.decoding.model import Model
from emg.errors import InputError

TOLERANCE = 1e-4
_GESTURES, _WINDOWS_EACH = 12, 50


def probe_signal(model: Model) -> np.ndarray:
    """Noise whose strength changes per channel from time to time, within the range that the model was trained on."""
    rng, pipeline = np.random.default_rng(0), model._ensemble.first
    preprocessor, scaling = pipeline.preprocessor, pipeline.adaptation.scaling
    kind = model._config.decoders[0].norm.kind
    if preprocessor.features or (kind == "none" and preprocessor.full_scale):  # then scaling tells no usual amplitude
        usual = pipeline.sample_limit / 32 if pipeline.limit_is_fitted or preprocessor.full_scale else 1
    elif kind == "running":
        usual = np.sqrt(scaling[-1])
    else:
        usual = 1 / scaling[1]
    logarithms = rng.uniform(-1, 0, (_GESTURES, 1)) + rng.uniform(-0.4, 0.4, (_GESTURES, model.channels))
    strengths = (usual * 10**logarithms).repeat(model.window_samples + _WINDOWS_EACH * model.stride_samples, 0)
    return strengths * rng.normal(size=strengths.shape)


def difference(found: np.ndarray, expected: np.ndarray) -> float:
    largest = float(np.abs(found - expected).max())
    if not largest <= TOLERANCE:
        raise InputError(
            f"once packaged, its probabilities differ by up to {largest:.2g}, and {TOLERANCE:g} is allowed. "
            "A network of your own must use no random numbers in evaluation, and not depend on the size of its batch."
        )
    return largest
