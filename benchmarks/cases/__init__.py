"""Real days with manipulations put into them, after public enforcement cases, in the vendors' own layouts.

This is a held-back test: it shares no code with Tickloom, and no detector should be tuned to its ranges.
"""

from .lobster import write_lobster
from .schedule import Case
from .shanghai import write_shanghai

__all__ = ["Case", "write_lobster", "write_shanghai"]
