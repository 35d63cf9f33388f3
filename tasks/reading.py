"""Read raw files into staged pieces, wherever the files can be reached."""

import dataclasses
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from tickloom.faults import Failure
from tickloom.feeds.ingest import stage
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.registry import own_files
from tickloom.feeds.sources import Source
from tickloom.lake.atomic import is_local, move
from tickloom.lake.sources import Staged
from tickloom.settings import Settings
from tickloom.tasks.runner import Runner

_LABEL = "Reading files"


@contextmanager
def reading(runner: Runner, sources: Sequence[Source]) -> Iterator[list[Staged | Failure]]:
    """Lend each source's pieces. An outside cluster reads the files that it can see, and this machine the rest."""
    settings = runner.workspace.settings
    with runner.scratch_folder() as shared, runner.workspace.scratch_folder() as scratch:
        results: dict[int, Staged | Failure] = {}
        if runner.workers.are_outside:
            sent = [_Sent.of(source, settings, shared / str(number)) for number, source in enumerate(sources)]
            results = {number: result for number, result in enumerate(runner.attempt(_LABEL, sent)) if result}
        left = [number for number in range(len(sources)) if number not in results]
        jobs = [partial(stage, sources[number], settings, scratch / str(number)) for number in left]
        results |= zip(left, runner.workers.here.map(_LABEL, jobs), strict=True)
        yield [results[number] for number in range(len(sources))]


@dataclasses.dataclass(frozen=True)
class _Sent:
    """A job for an outside worker. It brings the user's readers and mappings along, and leaves pieces in ``folder``."""

    source: Source
    settings: Settings
    folder: Path
    stamp: str
    looks: list[tuple[int, int] | None]
    readers: Mapping[Path, bytes]

    @classmethod
    def of(cls, source: Source, settings: Settings, folder: Path) -> "_Sent":
        readers = {path: path.read_bytes() for path in own_files(source.options)}
        return cls(source, settings, folder, source.stamp(settings), _looks(source), readers)

    def __call__(self) -> Staged | None:
        """Return None if the raw files are on another machine's disk."""
        if _looks(self.source) != self.looks:
            return None
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            source = dataclasses.replace(self.source, options=self._with_readers_in(scratch))
            staged = stage(source, self.settings, scratch / "staged")

            def handed_over(path: Path) -> Path:
                target = self.folder / path.relative_to(scratch).as_posix()
                move(path, target)
                return target

            pieces = [dataclasses.replace(piece, path=handed_over(piece.path)) for piece in staged.pieces]
            listed = staged.listed and handed_over(staged.listed)
        return dataclasses.replace(staged, stamp=self.stamp, pieces=pieces, listed=listed)

    def _with_readers_in(self, folder: Path) -> ReadOptions:
        options = self.source.options
        copies = {}
        for number, (path, content) in enumerate(self.readers.items()):
            copies[path] = path
            if not path.is_file() or path.read_bytes() != content:
                copies[path] = folder / f"reader-{number}" / path.name
                copies[path].parent.mkdir()
                copies[path].write_bytes(content)
        if options.mapping and Path(options.mapping) in copies:
            return dataclasses.replace(options, mapping=str(copies[Path(options.mapping)]))
        if options.feed and Path(options.feed) in copies:
            return dataclasses.replace(options, feed=str(copies[Path(options.feed)]))
        return dataclasses.replace(options, extensions=tuple(copies.values()))


def _looks(source: Source) -> list[tuple[int, int] | None]:
    """Tell the files on a disk from any that another machine has at the same paths."""
    paths = [member.path for member in source.members if is_local(member.path)]
    return [(path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None for path in paths]
