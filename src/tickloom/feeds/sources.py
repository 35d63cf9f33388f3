"""Group the files under the user's paths into sources: one file, or a LOBSTER pair."""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tickloom.code.syntax import file_digest
from tickloom.errors import InputError
from tickloom.feeds.base import RawFile
from tickloom.feeds.members import Member, discover
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.registry import own_files
from tickloom.lake.fingerprint import fingerprint
from tickloom.settings import Settings

_HALF_OF_A_PAIR = re.compile(r"(.*)(message|orderbook)(.*)")


@dataclass(frozen=True)
class Source:
    """What is read, accepted or refused as a whole."""

    member: Member
    options: ReadOptions
    partner: Member | None = None

    def __str__(self) -> str:
        return str(self.member)

    @property
    def id(self) -> str:
        """Stays the same when the file is corrected, or read again with another zone, encoding or feed."""
        options = self.options
        return fingerprint(
            str(self.member.path.resolve()), self.member.inner, options.venue, options.symbols, options.date
        )

    @property
    def paths(self) -> list[str]:
        return [str(member.path.resolve()) for member in (self.member, self.partner) if member]

    def stamp(self, settings: Settings) -> str:
        """Digest all that could make reading it again give something else, but for Tickloom's code."""
        stats = [member.path.stat() for member in (self.member, self.partner) if member]
        clocks = {name: (rules.tz, rules.day_starts) for name, rules in settings.venues.items()}
        clocks = {name: clock for name, clock in clocks.items() if clock != (None, None)}
        return fingerprint(
            [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats],
            dataclasses.asdict(self.options),
            clocks,
            [file_digest(path) for path in own_files(self.options)],
        )

    def open(self) -> RawFile:
        notes: set[str] = set()
        partner = RawFile(self.partner, self.options, None, notes) if self.partner else None
        return RawFile(self.member, self.options, partner, notes)


def find_sources(
    paths: Iterable[Path], options: ReadOptions, skip: tuple[Path, ...] = ()
) -> tuple[list[Source], list[InputError]]:
    """Return the sources, and the paths that could not even be listed. Folders in ``skip`` are not entered."""
    found = [item for path in paths for item in discover(path, skip)]
    members = {(item.folder, item.name, str(item)): item for item in found if isinstance(item, Member)}
    by_name = {key[:2]: member for key, member in members.items()}
    sources: dict[str, Source] = {}
    for member in members.values():
        source = Source(member, options)
        if half := _HALF_OF_A_PAIR.fullmatch(member.name):
            is_message = half[2] == "message"
            name = f"{half[1]}{'orderbook' if is_message else 'message'}{half[3]}"
            if other := by_name.get((member.folder, name)) or _beside(member, name):
                source = Source(member, options, other) if is_message else Source(other, options, member)
        sources.setdefault(source.id, source)
    return list(sources.values()), [item for item in found if isinstance(item, InputError)]


def _beside(member: Member, name: str) -> Member | None:
    paths = (member.path.with_name(name + suffix) for suffix in ("", ".gz", ".zst", ".bz2", ".xz"))
    return None if member.archive else next((Member(path) for path in paths if path.is_file()), None)
