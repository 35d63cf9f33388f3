import random
from decimal import Decimal

import numpy as np
import pytest

from support.files import moex_file
from tickloom.lake.scaling import NO_VALUE, survey, to_scaled


@pytest.mark.parametrize("seed", range(5))
def test_scaled_integers_are_the_decimals_that_were_written(seed):
    rng = random.Random(seed)
    written = [Decimal(rng.randint(-(10**9), 10**9)).scaleb(-rng.randint(0, 9)) for _ in range(2000)]
    values = np.array([float(value) for value in written])
    decimals, _, rounded = survey(values)
    assert decimals == 9
    assert rounded == 0
    assert to_scaled(values, decimals).tolist() == [int(value.scaleb(9)) for value in written]


def test_float_noise_is_ignored_and_endless_fractions_are_counted():
    assert survey(np.array([0.1 + 0.2, np.nan])) == (1, 0.1 + 0.2, 0)
    assert survey(np.array([1 / 3]))[::2] == (9, 1)
    assert to_scaled(np.array([1 / 3, np.nan, 1.348e-05]), 9).tolist() == [333_333_333, NO_VALUE, 13_480]


def test_prices_that_do_not_fit_18_digits_are_refused(home, raw):
    rows = ["ABC,B,100000000001,1,1,0.000000000001,1,,", "ABC,S,100000000002,2,1,999999999,1,,"]
    assert "need more than the 18 digits" in home.refused(moex_file(raw, rows))
