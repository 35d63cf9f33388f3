"""Real days with manipulations put into them, after public enforcement cases, in the vendors' own layouts.

It shares no code with Tickloom. The detector was designed on `frauds`. None should be tuned to `held_back`.
"""

from .lobster import write_lobster
from .schedule import Case
from .shanghai import write_shanghai

__all__ = ["Case", "write_lobster", "write_shanghai"]
