"""Move staged files into the lake, and remember which raw file gave what."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tickloom.code.version import code_version
from tickloom.faults import Failure, attempt
from tickloom.lake.atomic import duplicate, move, read_json, write_json
from tickloom.lake.events import EventsInfo
from tickloom.lake.files import read_footer
from tickloom.lake.layout import Lake
from tickloom.lake.merge import merge, merged_info
from tickloom.lake.partition import Partition
from tickloom.lake.precedence import Piece, choose
from tickloom.lake.staging import StagedPiece

_ASIDE = "aside"


@dataclass(frozen=True)
class Staged:
    """A raw file that has been read to its end. ``stamp`` changes when reading it again could differ."""

    source_id: str
    stamp: str
    label: str
    paths: list[str]  # on disk, resolved
    feed: str
    rows: int
    pieces: list[StagedPiece] = field(default_factory=list)
    listed: Path | None = None  # a table that is not market data, in a folder named like its place in the lake
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Committed:
    """The partitions whose events changed, and for each partition touched what the user should know."""

    changed: list[Partition]
    notes: dict[Partition, list[str]]
    list_notes: list[str]
    warnings: dict[Partition, str]


def is_current(lake: Lake, source_id: str, stamp_for: Callable[[str], str]) -> bool:
    """Say whether the lake already holds all that a raw file gives. Its stamp depends on the feed that read it."""
    record = read_json(lake.sources / f"{source_id}.json")
    return (
        record is not None
        and record["stamp"] == stamp_for(record["feed"])
        and all(any(path.exists() for path in _places_of(lake, file)) for file in record["files"])
        and all(read_footer(lake.path("events", partition)) for partition in _partitions_of(record["files"]))
    )


def commit(lake: Lake, staged: Staged) -> Committed:
    """Replace what a raw file gave before."""
    lake.create()
    record_file = lake.sources / f"{staged.source_id}.json"
    before = set((read_json(record_file) or {}).get("files", ()))
    moves = {lake.pieces(piece.partition) / f"{piece.fingerprint}.parquet": piece.path for piece in staged.pieces}
    listed = staged.listed and lake.root / staged.listed.parent.name / staged.listed.name
    if listed and staged.listed:
        moves[listed] = staged.listed
    files = {target.relative_to(lake.root).as_posix() for target in moves}
    # Until the last step the record names old and new files alike, so that a rerun can finish the job.
    record = {
        "file": staged.label,
        "paths": staged.paths,
        "feed": staged.feed,
        "rows": staged.rows,
        "warnings": staged.warnings,
    }
    write_json(record_file, record | {"stamp": None, "files": sorted(before | files)})
    for target, path in moves.items():
        # The same content from another file is stored again only to make it the latest among its rivals.
        is_rival = (
            target.relative_to(lake.root).as_posix() not in before and len(list(target.parent.glob("*.parquet"))) > 1
        )
        if is_rival or read_footer(target) is None:
            move(path, target)
    for file in _unshared(lake, before - files, record_file):
        for path in _places_of(lake, file):
            path.unlink(missing_ok=True)
    list_notes = _set_aside_corrected_lists(lake, listed) if listed and listed.parent == lake.flag_lists else []
    changed = []
    notes = {}
    warnings = {}
    for partition in _partitions_of(before | files):
        used, set_aside = choose(pieces_of(lake, partition))
        if _assemble(lake, partition, used):
            changed.append(partition)
        notes[partition] = [describe_set_aside(*pair) for pair in set_aside]
        if used and len(contracts := merged_info(used).contracts) > 1:
            warnings[partition] = (
                f"it rolls between the contracts {' and '.join(contracts)}, so its prices jump; "
                "for one contract a partition, ingest files that name each contract"
            )
    write_json(record_file, record | {"stamp": staged.stamp, "files": sorted(files)})
    return Committed(changed, notes, list_notes, warnings)


def assemble_again(lake: Lake) -> dict[Partition, str]:
    """If the code that chooses and merges pieces has changed, apply it anew. That needs no raw file.

    Return why some partitions could not be assembled.
    """
    version_file = lake.root / "pieces" / "version.json"
    version = code_version(choose, _assemble)
    if read_json(version_file) == version or not (partitions := lake.partitions()):
        return {}
    failed = {}
    for partition in partitions:
        if len(list(lake.pieces(partition).glob("*.parquet"))) > 1:
            result = attempt(lambda day: _assemble(lake, day, choose(pieces_of(lake, day))[0]), partition)
            if isinstance(result, Failure):
                failed[partition] = result.message
    if not failed:
        write_json(version_file, version)
    return failed


def forget(lake: Lake, path: Path) -> list[str]:
    """Take out what the raw files at or under a path gave, and return their names. The files need not exist."""
    forgotten = []
    for record_file in sorted(lake.sources.glob("*.json")):
        record = read_json(record_file)
        if any(Path(file).is_relative_to(str(path)) for file in record["paths"]):
            forget_source(lake, record_file.stem)
            forgotten.append(record["file"])
    return forgotten


def forget_source(lake: Lake, source_id: str) -> None:
    """Take out what one source gave, if anything."""
    record_file = lake.sources / f"{source_id}.json"
    if record := read_json(record_file):
        commit(lake, Staged(source_id, "", record["file"], record["paths"], record["feed"], 0))
        record_file.unlink()


def standing_warnings(lake: Lake) -> list[str]:
    """List what looked wrong in the raw files that the lake holds."""
    records = (read_json(path) or {} for path in lake.sources.glob("*.json"))
    return sorted(warning for record in records for warning in record.get("warnings", ()))


def _places_of(lake: Lake, file: str) -> tuple[Path, Path]:
    path = lake.root / file
    return path, path.parent / _ASIDE / path.name


def _set_aside_corrected_lists(lake: Lake, new_list: Path) -> list[str]:
    """A list corrects any other of the same name whose dates overlap its own."""
    new = read_footer(new_list) or {}
    notes = []
    for path in sorted(set(lake.flag_lists.glob("*.parquet")) - {new_list}):
        old = read_footer(path) or {}
        if (
            old.get("name") == new["name"]
            and old["first_day"] <= new["last_day"]
            and new["first_day"] <= old["last_day"]
        ):
            move(path, path.parent / _ASIDE / path.name)
            notes.append(f"{new['name']} replaces an earlier flag list of that name for the same dates")
    return notes


def pieces_of(lake: Lake, partition: Partition) -> list[Piece]:
    return [Piece(path, EventsInfo.read(path)) for path in sorted(lake.pieces(partition).glob("*.parquet"))]


def describe_set_aside(piece: Piece, winner: Piece) -> str:
    names = [Path(piece.info.sources[0]).name, Path(winner.info.sources[0]).name]
    if names[0] == names[1]:
        names = [piece.info.sources[0], winner.info.sources[0]]
    return f"{names[1]} is used; the {piece.info.rows:,} rows of {names[0]} are kept aside"


def _partitions_of(files: set[str] | list[str]) -> list[Partition]:
    return sorted({Partition.from_folder(Path(file).parent) for file in files if file.startswith("pieces/")})


def _unshared(lake: Lake, files: set[str], its_record: Path) -> set[str]:
    """Leave out the files that another raw file with the same content still gives."""
    for record_file in lake.sources.glob("*.json") if files else ():
        if record_file != its_record:
            files = files.difference(read_json(record_file)["files"])
    return files


def _assemble(lake: Lake, partition: Partition, used: list[Piece]) -> bool:
    target = lake.path("events", partition)
    if not used:
        lake.drop(partition)
        return True
    if (read_footer(target) or {}).get("fingerprint") == merged_info(used).fingerprint:
        return False
    if len(used) > 1:
        merge(used, target)
    else:
        duplicate(used[0].path, target)
    return True
