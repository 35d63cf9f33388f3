"""Read the values of flags, and say what is wrong with a bad one."""

import argparse
import codecs
import contextlib
import datetime
import math
from collections.abc import Callable

from tickloom.venues import parse_time


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return parse


def date(text: str) -> datetime.date:
    try:
        day = datetime.date.fromisoformat(text)
    except ValueError:
        day = datetime.date.min
    if not 1900 <= day.year < 2200:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2012-06-21")
    return day


def seconds(text: str) -> float:
    from tickloom.settings import parse_duration  # which --help does without

    try:
        return parse_duration(f"{text}s" if text.isdecimal() else text) / 1e9
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def amount(text: str) -> float:
    scale = {"k": 1e3, "m": 1e6}.get(text[-1:].lower(), 1)
    number = text if scale == 1 else text[:-1]
    with contextlib.suppress(ValueError):
        if 0 <= float(number) < math.inf:
            return float(number) * scale
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more, such as 2.5 or 50m")


def factor(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number such as 0.001")


def clock(text: str) -> datetime.time:
    try:
        return datetime.time.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 15:58:00") from None


def time(text: str) -> int:
    try:
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def encoding(text: str) -> str:
    try:
        b"  ".decode(text, errors="ignore")
    except LookupError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a text encoding such as cp1251") from None
    return codecs.lookup(text).name


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    with contextlib.suppress(ValueError):
        if math.isfinite(float(value)):
            return name, float(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not a name and a number, such as lots=2")
