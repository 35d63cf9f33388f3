"""Cut and altered binary files give a clear error or a book: never a crash, a hang or another exception."""

import gzip
from collections import Counter

import polars as pl
import pytest

from support.binary import Itch, damaged, dbn_file, mbo
from tickloom.book.replay import Instrument, Replay
from tickloom.errors import InputError
from tickloom.feeds.ingest import stage
from tickloom.feeds.members import Member
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.sources import Source
from tickloom.lake.events import read_events
from tickloom.settings import Settings


def itch(folder):
    day = Itch().system().state("T")
    for n in range(1, 30, 5):
        day.add(n, "B", 100, 10).add(n + 1, "S", 50, 10.1, b"GSCO").execute(n, 20, n).cancel(n, 5).hidden(1, 10, n + 1)
        day.replace(n + 1, n + 2, 5, 10.2).execute_at(n, 1, n + 2, "N", 10).cross(1, 10, n + 3).broken(n).delete(n)
    return day.write(folder)


def itch_gzip(folder):
    path = itch(folder)
    path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return path


def databento(folder):
    return dbn_file(folder, [mbo(action, "B", n // 5, 50 + n % 3, 3, n) for n, action in enumerate("AMTFC" * 4)])


def parquet(folder):
    frame = pl.DataFrame(
        {"timestamp": range(1_700_000_000, 1_700_000_050), "price": 1.5, "symbol": "A", "exchange": "X"}
    )
    frame.write_parquet(folder / "trades.parquet", compression="uncompressed")
    return folder / "trades.parquet"


@pytest.mark.parametrize("write", [itch, itch_gzip, databento, parquet])
def test_damage_is_refused_or_replays(raw, tmp_path, write):
    path = write(raw)
    outcomes = Counter()
    whole = path.read_bytes()
    for seed in range(240):
        path.write_bytes(damaged(whole, seed))
        try:
            staged = stage(Source(Member(path), ReadOptions()), Settings(), tmp_path / str(seed))
        except InputError as error:
            assert error.file == str(path)  # noqa: PT017
            assert error.cause  # noqa: PT017
            outcomes["refused"] += 1
        else:
            for piece in staged.pieces:
                steps = Replay(Instrument(), depth=3, every_event=True).run(read_events(piece.path))
                assert all((step.snapshots["bid_volume"] >= 0).all() for step in steps)
            outcomes["read"] += 1
    assert outcomes.total() == 240
    assert outcomes["refused"] > 100
