"""Run in MeatPy's own environment: store each change of the top of one stock's book, and print the seconds.

MeatPy's own recorder copies the book at every message and is over ten times slower, so it is not used.
"""

import csv
import datetime
import sys
import time
from pathlib import Path

from meatpy.itch50 import ITCH50MarketProcessor, ITCH50MessageReader


def best(levels):
    return (levels[0].price / 10_000, levels[0].volume) if levels else (None, None)


source, symbol, target = sys.argv[1:]
start = time.perf_counter()
before = (None,) * 4
processor = ITCH50MarketProcessor(symbol, datetime.datetime(2024, 3, 4))
with Path(target).open("w", newline="") as file:
    quotes = csv.writer(file)
    quotes.writerow(["bid", "bid_size", "ask", "ask_size"])
    for message in ITCH50MessageReader().read_file(source):
        processor.process_message(message)
        book = processor.current_lob
        if book and (top := best(book.bid_levels) + best(book.ask_levels)) != before:
            quotes.writerow(top)
            before = top
print(time.perf_counter() - start)
