"""What raw files held when they were last opened. To list a tar again would be to read it whole, every night."""

from pathlib import Path

from tickloom.errors import InputError
from tickloom.feeds.members import Member, members_of_file
from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.s3 import version_of

MEMBERS_FILE = "raw_members.json"


class KnownMembers:
    """A ``Lister`` that opens only the files which have changed. Losing what it has saved costs only time."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._before = read_json(file) or {}
        self._now: dict[str, object] = {}

    def __call__(self, path: Path) -> list[Member | InputError]:
        try:
            version = list(version_of(path))
        except (OSError, KeyError):
            return members_of_file(path)  # which says what is wrong
        name = str(path.absolute())
        known = self._before.get(name)
        if known and known["version"] == version:
            self._now[name] = known
            return [Member(path, inner, archive) for inner, archive in known["members"]]
        found = members_of_file(path)
        members = [[member.inner, member.archive] for member in found if isinstance(member, Member)]
        if len(members) == len(found):
            self._now[name] = {"version": version, "members": members}
        return found

    def save(self) -> None:
        if self._now != self._before:
            write_json(self._file, self._now)
