"""Columns that grow at the end and are dropped at the start, at a constant cost for each row."""

import numpy as np

from tickloom.compiled import Array


class Queue:
    """``columns`` are views of the rows held, which the next append may move."""

    def __init__(self, *columns: Array) -> None:
        self._buffers = [column.copy() for column in columns]
        self._start = 0
        self._end = len(columns[0])

    @property
    def columns(self) -> list[Array]:
        return [buffer[self._start : self._end] for buffer in self._buffers]

    def append(self, *columns: Array) -> None:
        added = len(columns[0])
        if self._end + added > len(self._buffers[0]):
            held = self.columns
            count = self._end - self._start
            self._buffers = [np.empty((2 * (count + added), *column.shape[1:]), column.dtype) for column in held]
            for buffer, column in zip(self._buffers, held, strict=True):
                buffer[:count] = column
            self._start = 0
            self._end = count
        for buffer, column in zip(self._buffers, columns, strict=True):
            buffer[self._end : self._end + added] = column
        self._end += added

    def drop(self, count: int) -> None:
        self._start += count
