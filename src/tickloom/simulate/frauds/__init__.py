"""The injector: made-up manipulations, played into a real day. This module imports nothing heavy."""

KINDS = (
    "spoofing",
    "layering",
    "flipping",
    "quote_stuffing",
    "momentum_ignition",
    "pump_and_dump",
    "marking_the_close",
)
MARKING = KINDS[-1]
