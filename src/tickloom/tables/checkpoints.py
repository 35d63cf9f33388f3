"""What lets the viewer enter a long day anywhere: the book's whole state now and then, and its levels more often."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import polars as pl

from tickloom.book.replay import Replay
from tickloom.book.restating import RESTATED_SCHEMA, restated
from tickloom.code.version import files_version
from tickloom.compiled import Ints
from tickloom.lake.codes import Flag
from tickloom.lake.events import EventArrays
from tickloom.lake.files import Footer, TableWriter, writing_table
from tickloom.lake.fingerprint import fingerprint
from tickloom.tables.builder import TableBuilder
from tickloom.tables.market import Market
from tickloom.tables.stored import StoredPartition

CHECKPOINTS = "checkpoints"
OVERVIEW = "overview"
DEPTH = 50  # levels of the overview, and of any picture
LONG_DAY = 250_000  # events; a shorter one is replayed from its start in no time
_EVENTS_AN_ORDER = 4  # between checkpoints, which bounds their size beside that of the events
_EVENTS_A_SNAPSHOT = 2048
_SNAPSHOTS_BY_THE_CLOCK = 2000
# ``prices`` and ``sizes`` are the bytes of a snapshot's arrays.
_OVERVIEW_SCHEMA = pl.Schema({"ts": pl.Int64, "prices": pl.Binary, "sizes": pl.Binary})
_CODE = files_version("book/kernel.py", "book/levels.py", "book/orders.py", "book/restating.py")


def made_from(events_fingerprint: str) -> str:
    """Digest the events and the rules of the book. Unlike a table's fingerprint, it takes no time to check."""
    return fingerprint(events_fingerprint, _CODE, DEPTH)


@dataclass(frozen=True)
class Checkpoints(TableBuilder):
    """Each checkpoint is a row group of restated events. The footer's ``rows`` count the events before each."""

    tables: ClassVar[tuple[str, ...]] = (CHECKPOINTS, OVERVIEW)
    upstream: ClassVar[tuple[TableBuilder, ...]] = (Market(),)  # the overview goes with its trades

    def applies_to(self, stored: StoredPartition) -> bool:
        return stored.info.rows > LONG_DAY

    def depends_on(self, stored: StoredPartition) -> object:
        return made_from(stored.info.fingerprint)

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        recording = stored.recording()
        footer = footer | {"made_from": made_from(stored.info.fingerprint)}
        span = recording.last_ts - recording.first_ts
        grid = np.arange(recording.first_ts, recording.last_ts, span // _SNAPSHOTS_BY_THE_CLOCK + 1)
        replay = Replay(recording.instrument, depth=DEPTH)
        rows: list[int] = []
        done = 0
        with (
            writing_table(stored.path(CHECKPOINTS), RESTATED_SCHEMA, footer | {"rows": rows}) as checkpoints,
            writing_table(stored.path(OVERVIEW), _OVERVIEW_SCHEMA, footer) as overview,
        ):
            for batch in recording.batches():
                # Just after a batch's first settled event, so that a reader seldom needs the batch before.
                settled = int(np.argmin(batch.flags & Flag.UNSETTLED)) + 1
                _follow(replay, EventArrays._make(column[:settled] for column in batch), grid, overview)
                since = done - (rows[-1] if rows else 0)
                if since > _EVENTS_AN_ORDER * replay.state("live"):
                    checkpoints.write_group(restated(replay))
                    rows.append(done + settled)
                _follow(replay, EventArrays._make(column[settled:] for column in batch), grid, overview)
                done += len(batch.ts)


def _follow(replay: Replay, events: EventArrays, grid: Ints, overview: TableWriter) -> None:
    """Snapshots follow the events, so that a busy minute has many, and the clock, so that a quiet hour has some."""
    if not len(events.ts):
        return
    times = np.union1d(grid, events.ts[::_EVENTS_A_SNAPSHOT])
    clock = replay.state("clock")
    times = times[(times <= events.ts.max()) & (times > clock)]
    for step in replay.run([events], times):
        columns = {
            "ts": step.snapshots["ts"].copy(),
            "prices": [prices.tobytes() for prices in step.prices],
            "sizes": [sizes.tobytes() for sizes in step.sizes],
        }
        overview.write(pl.DataFrame(columns, _OVERVIEW_SCHEMA))
