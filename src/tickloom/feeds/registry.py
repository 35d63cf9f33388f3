"""The known feeds, and telling a file's format from its content."""

from tickloom.errors import UsageError, suggest
from tickloom.feeds import flag_list
from tickloom.feeds.base import Feed, RawFile
from tickloom.feeds.lobster import Lobster
from tickloom.feeds.moex import MoexOrderLog
from tickloom.feeds.rows import shorten

_FEEDS: tuple[Feed, ...] = (Lobster(), MoexOrderLog())


def feed_names() -> list[str]:
    return [*(feed.name for feed in _FEEDS), flag_list.FEED_NAME]


def check_feed_name(name: str | None) -> None:
    if name is not None and name not in feed_names():
        raise UsageError(f"unknown feed {name!r}; {suggest(name, feed_names())}")


def detect(file: RawFile) -> Feed | None:
    """Return the reader of a file, or None for a flag list."""
    if not file.head or (file.lines and not "".join(file.lines).strip()):
        raise file.error("the file is empty", 1)
    chosen = file.options.feed
    for feed in _FEEDS:
        if feed.name == chosen or (chosen is None and feed.recognises(file)):
            return feed
    if chosen == flag_list.FEED_NAME or flag_list.is_flag_list(file):
        return None
    line, start = next(((n, line) for n, line in enumerate(file.lines, 1) if line.strip()), (1, file.head[:16]))
    raise file.error(f"not a known format ({', '.join(feed_names())}); it starts with {shorten(start)}", line)
