"""The spoofing features of one symbol whose events are still arriving. The definitions are those of ``compute``."""

import numpy as np

from tickloom.book.kernel import ORDERS_BEFORE_A_USUAL_SIZE
from tickloom.book.lagged import LaggedBooks
from tickloom.book.replay import Instrument, Step
from tickloom.compiled import Array, Bools, Floats, Ints
from tickloom.features.spoofing.columns import BOOK_DEPTH
from tickloom.features.spoofing.compute import LAGS, feature_values
from tickloom.features.spoofing.depth import Books
from tickloom.features.spoofing.tape import Tape
from tickloom.lake.codes import Action
from tickloom.lake.scaling import NO_VALUE
from tickloom.settings import RuleSettings


class LiveFeatures:
    """Times must not fall: ``reached`` is the earliest that can still be asked for."""

    def __init__(self, instrument: Instrument, rule: RuleSettings) -> None:
        self._tape = Tape(rule)
        self._books = LaggedBooks(instrument, BOOK_DEPTH, LAGS.tolist(), self._tape.follow)
        self.reached = NO_VALUE

    @property
    def clock(self) -> int:
        """The time of the latest event."""
        return self._books.clock

    def add(self, records: Array) -> None:
        """Queue events in the layout of ``spill.RECORD``."""
        self._books.add(records)

    def catch_up(self, until: int) -> None:
        """Do now the work that the features at ``until`` or later would have to."""
        self._books.advance(until)
        self._reach(until)

    def at(self, times: Ints, band_ticks: int) -> tuple[Floats, Bools]:
        """Return what is COMPUTED at rising times, and whether the book then is two-sided and not halted."""
        books, rows = self._snapshots(times)
        values = feature_values(times, books, rows, self._tape, band_ticks)
        self._reach(int(times[-1]))
        return values, ~books.halted[rows[0]] & ~np.isnan(books.mid(rows[0]))

    def of_order(self, ts: int, side: int, price: float, size: float) -> Floats:
        """Return one row of what is COMPUTED, then ORDER_FEATURES, for an order that has not been added."""
        times = np.array([ts])
        books, rows = self._snapshots(times)
        ticks = books.ticks_behind_best(rows[0], np.array([side]), np.array([price]))
        values = feature_values(times, books, rows, self._tape, ticks)
        self._reach(ts)
        return np.append(values, [[size / self._usual_size(), ticks[0]]], axis=1)

    def _usual_size(self) -> float:
        count, total = self._books.replays[0].placed()
        waiting = self._books.waiting()
        sizes = waiting.size[(waiting.action == Action.ADD) & (waiting.price != NO_VALUE)]
        count += len(sizes)
        total = (total + float(sizes.sum())) / 10.0**self._books.instrument.size_decimals
        return total / count if count >= ORDERS_BEFORE_A_USUAL_SIZE else np.nan

    def _snapshots(self, times: Ints) -> tuple[Books, Ints]:
        """Return the books, and their rows by lag and time."""
        steps = self._books.advance(int(times[-1]), times)
        books = Books.of(Step.join_snapshots(steps), self._books.instrument)
        return books, np.arange(len(books.ts)).reshape(len(LAGS), -1)

    def _reach(self, time: int) -> None:
        self.reached = max(self.reached, time)
        self._tape.forget_before(self.reached)
