"""Quick looks at a chunk of a table, to say whether Polars alone can be trusted with it."""

import numpy as np

from tickloom.compiled import Array, compiled
from tickloom.feeds.text import MAX_LINE_BYTES

_LINE_FEED, _QUOTE = b'\n"'
_HALF_A_LINE = MAX_LINE_BYTES // 2


def regular_lines(data: bytes, delimiter: str, width: int, reads_all: bool) -> int:
    """Count the lines if each has ``width`` fields, else return 0. Polars would pad a short line.

    When every column is read Polars refuses a long line, so the right total of delimiters is proof enough.
    """
    values = np.frombuffer(data, np.uint8)
    has_short_lines = all(data.find(b"\n", at, at + _HALF_A_LINE) >= 0 for at in range(0, len(data), _HALF_A_LINE))
    if not reads_all or not has_short_lines or _QUOTE in data:
        return _count_line_by_line(values, ord(delimiter), width)
    lines = int(np.count_nonzero(values == _LINE_FEED))
    delimiters = int(np.count_nonzero(values == ord(delimiter)))
    return lines if delimiters == lines * (width - 1) else 0


def may_have_padding(data: bytes, delimiter: str) -> bool:
    """Say whether a field may have white space around it, or be an empty pair of quotes."""
    mark = delimiter.encode()
    if _QUOTE in data or not data.isascii() or (mark != b"\t" and b"\t" in data):
        return True
    edges = (b" " + mark, mark + b" ", b" \n", b" \r", b"\n ")
    return b" " in data and (data.startswith(b" ") or any(edge in data for edge in edges))


@compiled
def _count_line_by_line(data: Array, delimiter: int, width: int) -> int:
    lines = 0
    fields = 1
    start = 0
    quoted = False
    for index in range(len(data)):
        byte = data[np.uint64(index)]
        fields += (byte == delimiter) & (not quoted)
        if byte <= _QUOTE:
            quoted ^= byte == _QUOTE
            if byte == _LINE_FEED:
                if fields != width or quoted or index - start > MAX_LINE_BYTES:
                    return 0
                lines += 1
                fields = 1
                start = index
    return lines
