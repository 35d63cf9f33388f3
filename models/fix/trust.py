"""Whether the validation days bear out a model's departures from the naive estimate."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.compiled import Floats

_LEAST_Z = 3  # high, because the same days chose the model's penalty or stopped its training
_ROWS_A_STEP = 20  # over which the bounce of quotes cancels


def is_borne_out(shifts: Sequence[Floats], days: Sequence[pl.DataFrame]) -> bool:
    """Say whether shifts, in pips, lower the MSE, and go with the naive estimate's errors by more than luck.

    The sum of shift times error is what a bet of each shift on the later changes of the naive estimate would win.
    On a random walk those winnings are uncorrelated, so even two days give their variance.
    """
    winnings = []
    for shift, day in zip(shifts, days, strict=True):
        changes = np.diff(day["naive"].to_numpy(), append=day["fix"][0]) / day["pip"][0]
        winnings.append(np.bincount(np.arange(day.height) // _ROWS_A_STEP, shift.cumsum() * changes))
    steps = np.concatenate(winnings)
    lowers_the_mse = 2 * steps.sum() > sum(shift @ shift for shift in shifts)
    return bool(lowers_the_mse and steps.sum() > _LEAST_Z * np.sqrt(steps @ steps))
