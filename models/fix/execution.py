"""Almgren and Chriss's schedule against the fix. Trades are shares of the amount, one a second; costs are in pips.

The cost is what a seller gets less than the fix, or a buyer pays more. Each second it changes by the price's move
times how far the trader is ahead of the fix's own samples.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.features.fix.dynamics import BIN_SECONDS
from tickloom.features.fix.window import HALF
from tickloom.settings import ExecutionSettings
from tickloom.venues import SECOND

_MILLION = 1e6
_SMOOTHED_BINS = 5
_LEAST_AVERSION = 1e-9


def _relative(values: Floats) -> Floats:
    """Divide by the mean, within a factor of two. Values that are all 0 become 1."""
    relative: Floats = np.clip(values / values.mean(), 0.5, 2) if values.any() else 1 + values
    return relative


@dataclass(frozen=True)
class Conditions:
    """For each second up to the window's end. The impacts are those of trading the whole amount in it."""

    volatility: Floats
    half_spread: Floats
    temporary: Floats
    permanent: Floats
    half: int = HALF

    @classmethod
    def of(cls, dynamics: pl.DataFrame, settings: ExecutionSettings, half: int = HALF) -> "Conditions":
        """Average earlier days' ``dynamics_fix``. Impact grows with the spread, and lasts less when events are many."""
        seconds = np.arange(-half - settings.lead_seconds, half + 1)
        near = dynamics.filter(pl.col("seconds_from_fix").is_between(seconds[0] - 60, seconds[-1])).drop_nulls("spread")
        if near.is_empty():
            raise NotEnoughDataError("no earlier day shows the market around the fix")
        means = near.group_by("seconds_from_fix").agg(
            (pl.col("volatility") ** 2).mean(), pl.col("spread").clip(0).mean(), pl.col("events").mean()
        )
        smooth = means.sort("seconds_from_fix").with_columns(
            pl.exclude("seconds_from_fix").rolling_mean(_SMOOTHED_BINS, min_samples=1, center=True)
        )
        middles = smooth["seconds_from_fix"] + BIN_SECONDS / 2
        variance = np.interp(seconds, middles, smooth["volatility"])
        spread = np.interp(seconds, middles, smooth["spread"])
        events = np.interp(seconds, middles, smooth["events"])
        millions = settings.amount / _MILLION
        temporary = settings.temporary_impact_pips * millions * _relative(spread)
        permanent = settings.permanent_impact_pips * millions / _relative(events)
        return cls(np.sqrt(variance), spread / 2, temporary, permanent, half)

    @property
    def twap(self) -> Floats:
        """The fix's own weights."""
        samples = 2 * self.half + 1
        return np.concatenate([np.zeros(len(self.volatility) - samples), np.full(samples, 1 / samples)])

    def times(self, fix: int) -> Ints:
        """Return the time of each of its seconds on the day of a fix."""
        return fix + (self.half + 1 + np.arange(-len(self.volatility), 0)) * SECOND

    def impact_cost(self, trades: Floats) -> float:
        """One's own permanent impact moves the fix too."""
        return float(self.temporary @ trades**2 - (self.permanent * trades) @ (trades - self.twap).cumsum())

    def cost(self, trades: Floats, drift: float = 0) -> tuple[float, float]:
        """Return the mean and the variance. ``drift`` is what the price gains a second in the favour of waiting."""
        ahead = (trades - self.twap).cumsum()
        mean = self.half_spread @ trades + self.impact_cost(trades) + drift * ahead.sum()
        return float(mean), float(self.volatility**2 @ ahead**2)

    def plan(self, risk_aversion: float, done: Floats | None = None, drift: float = 0) -> Floats:
        """Minimise the mean plus ``risk_aversion`` times the variance, never trading the other way.

        The first trades, ``done``, are fixed.
        """
        from scipy.linalg import LinAlgError, cholesky, solve_triangular
        from scipy.optimize import nnls

        done = np.zeros(0) if done is None else done
        left = 1 - done.sum()
        if left <= 1e-12 or len(done) == len(self.twap):
            return np.pad(done, (0, len(self.twap) - len(done)))
        rest = slice(len(done), None)
        behind = self.twap.cumsum()[rest] - done.sum()  # with no further trade
        risks = max(risk_aversion, _LEAST_AVERSION) * np.maximum(self.volatility[rest] ** 2, 1e-6)
        at = np.arange(len(risks))
        permanent = self.permanent[rest]
        # The objective is n'Qn + c'n. Trade j moves the lead of every second from j on, whence the later of two places.
        later = np.maximum.outer(at, at)
        square = (
            risks[::-1].cumsum()[::-1][later] - permanent[later] / 2 + np.diag(self.temporary[rest] - permanent / 2)
        )
        linear = self.half_spread[rest] + permanent * behind + (drift - 2 * risks * behind)[::-1].cumsum()[::-1]
        # Trades sum to what is left, so a multiple of their squared sum may be added. It also makes the sum hold.
        stiffness = 1e6 * max(np.abs(square).max(), np.abs(linear).max())
        try:
            root = cholesky(square + permanent.max() + np.abs(square).max() * 1e-10 * np.eye(len(at)))
        except LinAlgError:
            raise UsageError(
                "the permanent impact is so large beside the temporary one that no schedule is best"
            ) from None
        rows = np.vstack([root, np.full(len(at), stiffness**0.5)])
        wanted = np.append(solve_triangular(root, -linear / 2, trans="T"), stiffness**0.5 * left)
        trades = nnls(rows, wanted, maxiter=50 * len(at))[0]
        return np.concatenate([done, trades * left / trades.sum()])
