import numpy as np
import pytest
from small import last_report, quick

from emg import InputError, load_model
from emg.decoding.pipeline import unpacked
from tuner import pyfunc


def test_a_streams_state_carries_between_a_models_file_and_its_form_in_mlflow(cohort, tmp_path):
    config = quick(model="power_mlp", norm__kind="running", memory__enabled=True, epochs=1, epoch_windows=64)
    for name, seed in (("same", 0), ("other", 1)):
        (tmp_path / f"{name}.pt").write_bytes(last_report(config, cohort, seed=seed).checkpoint)
        pyfunc.write_state(unpacked((tmp_path / f"{name}.pt").read_bytes()), tmp_path / name)
    same, other = (pyfunc._load_pyfunc(str(tmp_path / name)).get_raw_model() for name in ("same", "other"))
    from_file, path = load_model(tmp_path / "same.pt"), tmp_path / "wearer.npz"

    for first, second in ((from_file, same), (same, from_file)):
        saved, restored = first.stream(), second.stream()
        saved.push(cohort.signal[:1500])
        saved.save(path)
        saved.new_recording()
        restored.restore(path)
        np.testing.assert_array_equal(
            *(each.push(cohort.signal[1500:2000]).probabilities for each in (saved, restored))
        )
        with pytest.raises(InputError, match="another model"):
            other.stream().restore(path)
