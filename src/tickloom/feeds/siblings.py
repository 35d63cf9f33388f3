"""Find the files that a mapping reads together: those whose paths differ only in one of its ``files`` words."""

import re
from pathlib import Path, PurePosixPath

from tickloom.errors import InputError
from tickloom.feeds.base import RawFile
from tickloom.feeds.mapped.feed import MappedFeed
from tickloom.feeds.members import Member
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.registry import candidates


def group_siblings(members: list[Member], options: ReadOptions) -> dict[Member, tuple[Member, ...]]:
    """Give each file that has siblings its whole group, in the mapping's order. They need only lie beside it.

    No file is opened unless its name has a sibling's.
    """
    given = {member.path.absolute() for member in members}
    folders = {path.parent for path in given}
    beside = [Member(path) for folder in folders for path in _files_in(folder) if path not in given]
    groups: dict[Member, tuple[Member, ...]] = {}
    for feed in candidates(options):
        if not isinstance(feed, MappedFeed) or not feed.mapping.files:
            continue
        by_stem: dict[str, dict[int, Member]] = {}
        for member in (*members, *beside):
            found = _stem(member, feed.mapping.files)
            is_wanted = found and (member.path.absolute() in given or found[0] in by_stem)
            if found and is_wanted and member not in groups:
                by_stem.setdefault(found[0], {}).setdefault(found[1], member)
        for group in by_stem.values():
            ordered = tuple(group[place] for place in sorted(group))
            if len(ordered) > 1 and _all_fit(feed, ordered, options):
                groups |= dict.fromkeys(ordered, ordered)
    return groups


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError:  # a file may be readable in a folder that is not
        return []


def _stem(member: Member, words: tuple[str, ...]) -> tuple[str, int] | None:
    """Return the path without its word, and the word's place. It is in the file's name, or else in its folder's."""
    folder = PurePosixPath(member.whole_path).parent
    if member.path.stem in (member.name, PurePosixPath(member.name).stem):  # an archive that stands for its one file
        folder = PurePosixPath(str(member.path.absolute().parent))
    for text in (member.name, folder.name):
        for place, word in enumerate(words):
            if re.search(word, text, re.IGNORECASE):
                ending = re.sub("|".join(words), "*", f"{folder.name}/{member.name}", flags=re.IGNORECASE)
                return f"{folder.parent}/{ending}", place
    return None


def _all_fit(feed: MappedFeed, members: tuple[Member, ...], options: ReadOptions) -> bool:
    try:
        return all(feed.fits(RawFile(member, options)) for member in members)
    except InputError:  # each file will be refused by itself
        return False
