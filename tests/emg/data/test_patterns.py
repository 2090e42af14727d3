import numpy as np
from intake import TABLES, csv, noise, write

from emg.data.patterns import amplitudes, colours, patterns_figure
from emg.readers.preparing.prepare import prepare


def test_every_user_has_a_row_that_shows_a_turn_a_dead_channel_and_a_missing_gesture(tmp_path):
    for user, gains in enumerate([(4, 1, 1), (1, 4, 1), (4, 1, 0)], 1):
        write(tmp_path / f"in/user{user}/fist.csv", csv(noise(user) * gains))
    write(tmp_path / "in/user1/rest.csv", csv(noise(0)))
    data = prepare(tmp_path / "in", tmp_path / "out", val_users="2", test_users="3", **TABLES)
    (axes,) = patterns_figure(data).axes
    assert [text.get_text() for text in axes.texts] == ["1", "2 (val)", "3 (test)", "fist", "rest"]
    cells = colours(amplitudes(data))
    np.testing.assert_array_equal(axes.images[0].get_array()[:, :3], cells[:, 0])
    assert cells[:, 0, :, :3].sum(axis=2).argmin(axis=1).tolist() == [0, 1, 0]  # the darkest channel
    assert np.argwhere(cells[..., 0] > cells[..., 2] + 0.5).tolist() == [[2, 0, 2]]  # the red one
    assert (cells[1:, 1, :, :3] == 0.8).all()
