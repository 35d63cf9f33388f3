"""A market whose next move is planted in its quotes, and study files for it."""

import datetime
import textwrap

import numpy as np
import polars as pl

VENUE = "SIM_PLANTED"
FIRST_DATE = datetime.date(2024, 1, 1)
SECONDS = 1200  # in each day
HIT_RATE = 0.8  # how often the mid follows the longer queue

HEADER = """import numpy as np
import polars as pl
from sklearn.linear_model import LinearRegression, LogisticRegression

from tickloom import Day, Extension, Study, WalkForward, feature, label

@feature
def queues(day):
    "The bid's size less the ask's."
    return day.quotes.select("ts", lean=pl.col("bid_size") - pl.col("ask_size"))

@label(horizon="1s")
def rises(day):
    "Whether the mid rises."
    return day.mid(after="1s") > day.mid()

def study_of(name="mine", **given):
    usual = {"features": [queues], "label": rises, "model": LogisticRegression(), "split": WalkForward(train_days=2)}
    return Study(name, every="1s", **usual | given)

"""


def planted_quotes(day):
    """Quotes come halfway between whole seconds. The next one is a cent higher or lower, mostly as this one leans."""
    rng = np.random.default_rng(day)
    side = rng.choice([-1, 1], SECONDS)
    moves = np.where(rng.random(SECONDS) < HIT_RATE, side, -side)
    cents = 10_000 + np.concatenate([[0], moves[:-1].cumsum()])
    start = np.datetime64(f"{FIRST_DATE + datetime.timedelta(days=day)}T10:00:00.500", "ns")
    return pl.DataFrame(
        {
            "ts": start + np.arange(SECONDS) * np.timedelta64(1, "s"),
            "bid": (cents - 1) / 100,
            "bid_size": 500 + side * rng.integers(100, 400, SECONDS),
            "ask": (cents + 1) / 100,
            "ask_size": np.full(SECONDS, 500),
        }
    )


def ingest_planted(home, days, symbol="A"):
    for day in days:
        path = home.path / f"{symbol}-{day}.csv"
        planted_quotes(day).write_csv(path)
        home.ok("ingest", path, "--venue", VENUE, "--symbol", symbol, "--tz", "UTC")
    return home


def write_study(folder, body="study = study_of()", name="mine.py"):
    """The body may use the names of HEADER."""
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(HEADER + textwrap.dedent(body))
    return folder / name


def place_of(path, words):
    """Return the file and the last line that has the words, as an error names them."""
    lines = [number for number, line in enumerate(path.read_text().splitlines(), 1) if words in line]
    return f"{path}: line {lines[-1]}:"
