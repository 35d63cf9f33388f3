"""Find the raw files in paths, folders and archives, and open them decompressed."""

import bz2
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, ClassVar, Literal, cast

import pyarrow as pa
from isal import igzip
from isal.igzip_lib import IsalError

from tickloom.errors import InputError
from tickloom.lake.atomic import is_local
from tickloom.lake.s3 import objects_under, open_bytes

MAX_EXPANSION = 1000
_EXPANSION_IS_FREE_UP_TO = 2 * 2**20
# How much one request fetches of a file on S3.
_TO_READ = 16 * 2**20
_TO_GLANCE = 2**17
_ZSTD = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": igzip.open,  # three times as fast as zlib
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    _ZSTD: lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_UNSUPPORTED_ARCHIVES = {b"7z\xbc\xaf\x27\x1c": "7z", b"Rar!\x1a\x07": "RAR"}
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|bz2|xz|zst)$", re.IGNORECASE)
_DOCUMENTATION = re.compile(
    r"(.*read_?me.*|licen[cs]e.*|.*\.(md|pdf|toml|md5sum|checksum|done)|thumbs\.db|desktop\.ini|_SUCCESS"
    r"|(condition|manifest|metadata|symbology)\.(json|csv))",
    re.IGNORECASE,
)
_STREAM_FAULTS = (
    OSError,
    EOFError,
    RuntimeError,  # what zipfile raises for a password or an unknown method
    zlib.error,
    cast(type[Exception], IsalError),  # its stub calls it an instance
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


class StreamError(Exception):
    """Bytes cannot be had. The caller knows how far it got, and makes an InputError of it."""


@contextmanager
def _explaining_faults() -> Iterator[None]:
    try:
        yield
    except _STREAM_FAULTS as error:
        reason = getattr(error, "strerror", None) or f"the file is truncated or damaged ({error})"
        raise StreamError(reason) from None


class Stream:
    """Decompressed bytes."""

    def __init__(self, decompressed: IO[bytes], on_disk: IO[bytes], start: int) -> None:
        self._decompressed = decompressed
        self._on_disk = on_disk
        self._start = start
        self.position = 0

    def read(self, size: int) -> bytes:
        """Read ``size`` bytes; fewer means the end."""
        with _explaining_faults():
            data = self._decompressed.read(size)
        self.position += len(data)
        bytes_on_disk = self._on_disk.tell() - self._start
        if self.position > max(_EXPANSION_IS_FREE_UP_TO, MAX_EXPANSION * bytes_on_disk):
            raise StreamError(f"it expands more than {MAX_EXPANSION} times; if that is right, unpack it first")
        return data


@dataclass(frozen=True, order=True)
class Member:
    """A file on a disk or on S3, or one inside an archive. Nothing is ever extracted to disk."""

    path: Path
    inner: str = ""
    archive: Literal["", "zip", "tar"] = ""
    is_growing: ClassVar[bool] = False

    def __str__(self) -> str:
        label = f"{self.path}/{self.inner}" if self.inner else str(self.path)
        return os.fsencode(label).decode(errors="backslashreplace")

    @property
    def name(self) -> str:
        """The base name, without a suffix of compression."""
        return _COMPRESSION_SUFFIX.sub("", PurePosixPath(str(self)).name)

    @property
    def whole_path(self) -> str:
        """The absolute path, with any part inside an archive."""
        return f"{self.path.absolute().as_posix()}/{self.inner}".rstrip("/")

    @property
    def folder(self) -> str:
        """The folder that holds it, which may be inside an archive."""
        return str(PurePosixPath(str(self)).parent)

    @property
    def is_plain(self) -> bool:
        """Say whether it is neither archived, compressed nor Parquet."""
        with open_bytes(self.path, _TO_GLANCE) as file:
            return not self.archive and not file.read(8).startswith((*_DECOMPRESSORS, b"PK\x03\x04", b"PAR1"))

    @contextmanager
    def open(self, request_bytes: int = _TO_READ) -> Iterator[Stream]:
        """Stream the decompressed bytes. Damage is raised as a StreamError."""
        with ExitStack() as stack:
            with _explaining_faults():
                stream: Any = stack.enter_context(open_bytes(self.path, request_bytes))
                on_disk = stream
                start = 0
                if self.archive == "zip":
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    start = archive.getinfo(self.inner).header_offset
                    stream = stack.enter_context(archive.open(self.inner))
                elif self.archive == "tar":
                    tar = stack.enter_context(_open_tar(stream))
                    stream = tar.extractfile(next(entry for entry in tar if entry.name == self.inner))
                magic = stream.peek(8)
                for signature, decompressor in _DECOMPRESSORS.items():
                    if magic.startswith(signature):
                        stream = stack.enter_context(decompressor(stream))
            yield Stream(stream, on_disk, start)

    def head(self, size: int) -> bytes:
        """Read about ``size`` bytes from the start. Damage further in is left for the reader to place."""
        data = b""
        try:
            with self.open(_TO_GLANCE) as stream:
                while len(data) < size and (more := stream.read(max(256, len(data) // 4))):
                    data += more
        except StreamError as error:
            if len(data) < 512:
                raise InputError(str(self), 1, str(error)) from None
        return data


Lister = Callable[[Path], list[Member | InputError]]


def _open_tar(stream: Any) -> tarfile.TarFile:
    if stream.peek(len(_ZSTD)).startswith(_ZSTD):  # which tarfile cannot undo itself
        return tarfile.open(fileobj=_DECOMPRESSORS[_ZSTD](stream), mode="r|")
    return tarfile.open(fileobj=stream)


def discover(path: Path, skip: tuple[Path, ...], members_of: Lister) -> Iterator[Member | InputError]:
    """List what a path holds. In folders and archives, hidden files and documentation are passed over."""
    if not is_local(path):
        yield from _discover_on_s3(path, skip, members_of)
        return
    if not path.is_dir():
        yield from members_of(path)
        return
    found = False
    visited = set(skip)
    faults: list[OSError] = []
    for folder, subfolders, names in os.walk(path, onerror=faults.append, followlinks=True):
        visited.add(Path(folder).resolve())
        subfolders[:] = sorted(
            name for name in subfolders if not _is_hidden(name) and Path(folder, name).resolve() not in visited
        )
        for name in sorted(filter(_is_data, names)):
            if Path(folder, name).resolve() not in skip:
                found = True
                yield from members_of(Path(folder, name))
    yield from (InputError(str(fault.filename), None, fault.strerror or str(fault)) for fault in faults)
    if not found and not faults:
        yield InputError(str(path), None, "the folder holds no data files")


def _discover_on_s3(path: Path, skip: tuple[Path, ...], members_of: Lister) -> Iterator[Member | InputError]:
    try:
        names = objects_under(path)
    except OSError as error:
        yield InputError(str(path), None, str(error))
        return
    skipped = tuple(f"{place}/" for place in skip)
    files = [path / name for name in sorted(names) if _is_data(name) and not f"{path}/{name}/".startswith(skipped)]
    if names and not files:
        yield InputError(str(path), None, "the folder holds no data files")
    for file in files if names else [path]:
        yield from members_of(file)


def members_of_file(path: Path) -> list[Member | InputError]:
    """List an archive's data files, or else the file itself."""
    try:
        if not path.is_file():
            raise StreamError("not a regular file" if path.exists() else "no such file or folder")
        head = Member(path).head(512)
        for signature, kind in _UNSUPPORTED_ARCHIVES.items():
            if head.startswith(signature):
                raise StreamError(f"{kind} archives are not read; unpack it and give the folder")
        with _explaining_faults():
            if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                members = _members_of_zip(path)
            elif head[257:262] == b"ustar":
                with open_bytes(path, _TO_READ) as stream, _open_tar(stream) as tar:
                    members = [Member(path, entry.name, "tar") for entry in tar if entry.isfile()]
            else:
                return [Member(path)]
        data_files: list[Member | InputError] = [member for member in members if _is_data(member.inner)]
        return data_files or [InputError(str(path), None, "the archive holds no data files")]
    except InputError as error:
        return [error]
    except StreamError as error:
        return [InputError(str(path), None, str(error))]


def _members_of_zip(path: Path) -> list[Member]:
    with open_bytes(path, _TO_GLANCE) as file:
        if not zipfile.is_zipfile(file):
            raise StreamError(f"the zip archive is truncated: it ends at byte {path.stat().st_size} with no index")
        with zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    if any(entry.filename == "[Content_Types].xml" for entry in entries):
        raise StreamError("spreadsheets and other Office files are not read; save it as CSV")
    return [Member(path, entry.filename, "zip") for entry in entries if not entry.is_dir()]


def _is_hidden(name: str) -> bool:
    return (name.startswith(".") and name != "..") or name == "__MACOSX"


def _is_data(name: str) -> bool:
    parts = PurePosixPath(name).parts
    return not any(map(_is_hidden, parts)) and not _DOCUMENTATION.fullmatch(parts[-1])
