import weakref

import numpy as np

from tickloom.lake.frames import frame_of


def test_a_frame_holds_none_of_numpys_memory_which_would_hang_its_pickling():
    values = np.array([1.5, np.nan, 3.0])
    is_held = weakref.ref(values)
    frame = frame_of({"price": values, "every_other": np.arange(6)[::2]})
    del values
    assert is_held() is None
    assert frame.rows() == [(1.5, 0), (None, 2), (3.0, 4)]
