import gc

import pytest

from emg.importing import collector_paused


def test_the_collector_is_left_as_it_was_found_even_after_an_error():
    with pytest.raises(ImportError), collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled()
