import numpy as np
import pytest

from tickloom.features.anomaly.windows import ends_an_instant, first_within, lowest_within, sums_within


@pytest.mark.parametrize(("rows", "span"), [(0, 5), (1, 5), (300, 1), (300, 7), (300, 10_000)])
def test_windows_equal_a_search_of_all_earlier_rows(rows, span):
    rng = np.random.default_rng(rows + span)
    ts = np.cumsum(rng.integers(0, 4, rows))
    values = rng.integers(-3, 4, rows)
    windows = [[at for at in range(row + 1) if ts[row] - ts[at] < span] for row in range(rows)]
    first = first_within(ts, span)
    assert first.tolist() == [window[0] for window in windows]
    assert sums_within(first, values).tolist() == [values[window].sum() for window in windows]
    assert lowest_within(first, values).tolist() == [min(window[::-1], key=values.__getitem__) for window in windows]


def test_only_the_last_row_of_a_time_ends_its_instant():
    assert ends_an_instant(np.array([1, 1, 2, 5, 5])).tolist() == [False, True, True, False, True]
    assert ends_an_instant(np.array([], np.int64)).tolist() == []
