"""The live orders by id.

The index has open addressing. An entry holds the upper half of an id's hash and the order's row, so that a search
seldom touches an order. Freed rows are used again first, while they are still in the processor's cache.
"""

from typing import Any

import numpy as np

from tickloom.book.records import Book
from tickloom.compiled import Array, Record, compiled_in_place, inner, prefetch

SLOTS_AN_ORDER = 8
_HALF = np.uint64(32)
_ONE = np.uint64(1)
_ROW = np.uint64(2**32 - 1)


@inner
def _hash(order_id: int) -> Any:
    return (np.uint64(order_id) * np.uint64(0x9E3779B97F4A7C15)) >> _HALF


@inner
def expect(book: Book, order_id: int) -> None:
    """Start to load an id's part of the index into the processor's cache."""
    prefetch(book.slots, _hash(order_id) & np.uint64(len(book.slots) - 1))


@inner
def find(book: Book, order_id: int) -> Any:
    """Return an id's slot, or the empty one where it would go."""
    mask = np.uint64(len(book.slots) - 1)
    hashed = _hash(order_id)
    slot = hashed & mask
    while book.slots[slot]:
        entry = book.slots[slot]
        if entry >> _HALF == hashed and book.orders[entry & _ROW].order_id == order_id:
            break
        slot = (slot + _ONE) & mask
    return slot


@inner
def at(book: Book, slot: Any) -> Record:
    """An empty slot gives the blank order, whose side is 0."""
    return book.orders[book.slots[slot] & _ROW]


@inner
def occupy(book: Book, slot: Any, order_id: int) -> Record:
    """Give an empty slot a row, to be filled in. Free rows are chained through ``priority``."""
    state = book.state[0]
    row = np.uint64(state.spare_row)
    if row:
        state.spare_row = book.orders[row].priority
    else:
        state.rows_used += 1
        row = np.uint64(state.rows_used)
    book.slots[slot] = _hash(order_id) << _HALF | row
    state.live += 1
    return book.orders[row]


@inner
def vacate(book: Book, hole: Any) -> None:
    """Close the gap by moving later entries back, so that no tombstones pile up."""
    state = book.state[0]
    order = at(book, hole)
    index = book.slots
    mask = np.uint64(len(book.slots) - 1)
    order.side = 0
    order.priority = state.spare_row
    state.spare_row = index[hole] & _ROW
    state.live -= 1
    slot = (hole + _ONE) & mask
    while index[slot]:
        entry = index[slot]
        if (slot - (entry >> _HALF)) & mask >= (slot - hole) & mask:
            index[hole] = entry
            hole = slot
        slot = (slot + _ONE) & mask
    index[hole] = 0


@compiled_in_place
def rehash(index: Array, larger: Array) -> None:
    """Enter an index's entries in a larger, empty one."""
    mask = np.uint64(len(larger) - 1)
    for entry in index:
        slot = (entry >> _HALF) & mask
        while entry and larger[slot]:
            slot = (slot + _ONE) & mask
        larger[slot] |= entry
