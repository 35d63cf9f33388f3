"""Find a mapping's columns in one file."""

import re
from dataclasses import dataclass

from tickloom.feeds.base import RawFile
from tickloom.feeds.layout import Layout, find_rows, is_number, normalise
from tickloom.feeds.mapped.mapping import QUOTE_ROLES, Mapping

_LEVEL = "{level}"


@dataclass(frozen=True)
class Binding:
    """``positions`` has one column for each role found, or for snapshots one for each level."""

    layout: Layout
    positions: dict[str, list[int]]

    def first_value(self, role: str) -> str:
        """Return a role's value in the first row, or an empty text if the row is too short."""
        at = self.positions[role][0]
        return self.layout.first_row[at] if at < len(self.layout.first_row) else ""


def bind(mapping: Mapping, file: RawFile) -> Binding | None:
    """Return where the mapping's columns are, or None if the file lacks any that it needs."""
    if not mapping.has_header:
        positions = {role: [int(at) - 1 for at in source] for role, source in mapping.sources.items()}
        needed = max(max(columns) for role, columns in positions.items() if role not in mapping.optional) + 1
        first_price = (positions.get("price") or positions["bid"])[0]
        layout = find_rows(file.lines, lambda row: len(row) >= needed and is_number(row[first_price]))
        if layout is None:
            return None
        return Binding(layout, {role: columns for role, columns in positions.items() if max(columns) < layout.width})
    times = {normalise(str(name)) for name in mapping.sources["time"]}
    layout = file.header(lambda names: not times.isdisjoint(names) and not lacking(mapping, tuple(names)))
    return Binding(layout, _find(mapping, layout.names)) if layout else None


def lacking(mapping: Mapping, names: tuple[str, ...]) -> list[str]:
    """List the columns that a header with these normalised names would still need."""
    found = _find(mapping, names)
    missing = [source for role, source in mapping.sources.items() if role not in found and role not in mapping.optional]
    also_required = [name for name in mapping.requires if normalise(name) not in names]
    return [" or ".join(map(str, source)) for source in missing] + also_required


def _find(mapping: Mapping, names: tuple[str, ...]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for role, source in mapping.sources.items():
        for spelling in map(str, source):
            if _LEVEL in spelling and role in QUOTE_ROLES:
                pattern = re.compile(r"(\d+)".join(re.escape(normalise(part)) for part in spelling.split(_LEVEL, 1)))
                levels = sorted(
                    (int(match[1]), at) for at, name in enumerate(names) if (match := pattern.fullmatch(name))
                )
                positions = [at for _, at in levels]
            else:
                wanted = normalise(spelling)
                positions = [names.index(wanted)] if wanted in names else []
            if positions and not (role == "date" and positions == found.get("time")):
                found[role] = positions
                break
    return found
