"""Group the files under the user's paths into sources: one file, a LOBSTER pair, or files that a mapping joins."""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tickloom.code.syntax import file_digest
from tickloom.errors import InputError
from tickloom.feeds.base import DATE_IN_NAME, RawFile
from tickloom.feeds.members import Lister, Member, discover, members_of_file
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.registry import own_files
from tickloom.feeds.siblings import group_siblings
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.s3 import version_of
from tickloom.settings import Settings

_HALF_OF_A_PAIR = re.compile(r"(.*)(message|orderbook)(.*)")
_DATE_OR_MONTH = re.compile(rf"{DATE_IN_NAME.pattern}|(?<!\d)(19|20)\d\d-?[01]\d(?!\d)")


@dataclass(frozen=True)
class Source:
    """What is read, accepted or refused as a whole. For the last two fields, see ``RawFile``."""

    member: Member
    options: ReadOptions
    partner: Member | None = None
    siblings: tuple[Member, ...] = ()
    is_like_all_others: bool = False

    def __str__(self) -> str:
        return str(self.member)

    @property
    def members(self) -> list[Member]:
        return [self.member, *filter(None, [self.partner]), *self.siblings]

    @property
    def id(self) -> str:
        """Stays the same when the file is corrected, or read again with another zone, encoding or feed."""
        options = self.options
        return fingerprint(
            str(self.member.path.resolve()), self.member.inner, options.venue, options.symbols, options.date
        )

    @property
    def paths(self) -> list[str]:
        return [str(member.path.resolve()) for member in self.members]

    def stamp(self, settings: Settings) -> str:
        """Digest all that could make reading it again give something else, but for Tickloom's code."""
        clocks = {name: (rules.tz, rules.day_starts, rules.calendar) for name, rules in settings.venues.items()}
        clocks = {name: clock for name, clock in clocks.items() if any(clock)}
        return fingerprint(
            [version_of(member.path) for member in self.members],
            dataclasses.asdict(self.options),
            clocks,
            [file_digest(path) for path in own_files(self.options)],
        )

    def open(self, scratch: Path | None = None) -> RawFile:
        """Its files share their notes, their doubts and their description."""
        file = RawFile(self.member, self.options, scratch=scratch, is_like_all_others=self.is_like_all_others)
        partner = dataclasses.replace(file, member=self.partner) if self.partner else None
        siblings = [dataclasses.replace(file, member=sibling) for sibling in self.siblings]
        return dataclasses.replace(file, partner=partner, siblings=siblings)


def find_sources(
    paths: Iterable[Path], options: ReadOptions, skip: tuple[Path, ...] = (), members_of: Lister = members_of_file
) -> tuple[list[Source], list[InputError]]:
    """Return the sources, and the paths that could not even be listed. Folders in ``skip`` are not entered."""
    found = [item for path in paths for item in discover(path, skip, members_of)]
    members = {(item.folder, item.name, str(item)): item for item in found if isinstance(item, Member)}
    by_name = {key[:2]: member for key, member in members.items()}
    groups = group_siblings(list(members.values()), options)
    sources: dict[str, Source] = {}
    for member in members.values():
        source = Source(member, options)
        if member in groups:
            source = Source(groups[member][0], options, siblings=groups[member][1:])
        elif half := _HALF_OF_A_PAIR.fullmatch(member.name):
            is_message = half[2] == "message"
            name = f"{half[1]}{'orderbook' if is_message else 'message'}{half[3]}"
            if other := by_name.get((member.folder, name)) or _beside(member, name):
                source = Source(member, options, other) if is_message else Source(other, options, member)
        sources.setdefault(source.id, source)
    are_alike = len({_DATE_OR_MONTH.sub("", source.member.name) for source in sources.values()}) == 1
    alike = [dataclasses.replace(source, is_like_all_others=are_alike) for source in sources.values()]
    return alike, [item for item in found if isinstance(item, InputError)]


def _beside(member: Member, name: str) -> Member | None:
    paths = (member.path.with_name(name + suffix) for suffix in ("", ".gz", ".zst", ".bz2", ".xz"))
    return None if member.archive else next((Member(path) for path in paths if path.is_file()), None)
