"""Run in MeatPy's own environment: store the top of one stock's book, and print the time and the last top."""

import datetime
import json
import sys
import time

from meatpy.event_handlers.lob_recorder import LOBRecorder
from meatpy.itch50 import ITCH50MarketProcessor, ITCH50MessageReader
from meatpy.writers.csv_writer import CSVWriter

source, symbol, target = sys.argv[1:]
start = time.perf_counter()
processor = ITCH50MarketProcessor(symbol, datetime.datetime(2024, 3, 4))
recorder = LOBRecorder(CSVWriter(target), max_depth=1)
processor.handlers.append(recorder)
for message in ITCH50MessageReader().read_file(source):
    processor.process_message(message)
recorder.close_writer()
seconds = time.perf_counter() - start
bid, ask = processor.current_lob.bid_levels[0], processor.current_lob.ask_levels[0]
print(json.dumps({"seconds": seconds, "top": [bid.price / 10_000, bid.volume, ask.price / 10_000, ask.volume]}))
