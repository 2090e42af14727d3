"""Templates must not depend on the processor, or a wheel would calibrate otherwise than its model."""

import numpy as np
import pytest

from emg.fitting.templates import fit_templates


@pytest.mark.parametrize("channels", [8, 0])
def test_rounding_does_not_choose_the_axes(channels):
    rng = np.random.default_rng(0)
    shown = rng.normal(size=(4, 60, 24)) * rng.uniform(0.5, 2, (4, 1, 24))
    first, second = (
        fit_templates(dict(enumerate(each)), np.eye(4), 0, channels, bool(channels), 1e-4)
        for each in (shown, shown.astype(np.float32).astype(float))
    )
    np.testing.assert_allclose(first.variances, second.variances, atol=1e-4)
