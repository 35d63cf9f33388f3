"""S3 as DuckDB sees it. Its requests follow what is read, and not how many folders there are."""

import re
from typing import Any

from fsspec import AbstractFileSystem

from tickloom.lake.s3 import Details, matches


class ListedFiles(AbstractFileSystem):  # type: ignore[misc]
    """A query starts with a glob, and its listing then answers all that DuckDB asks about each file.

    While ``is_frozen``, a folder is listed only once. Otherwise each query sees the lake as it then is.
    """

    protocol = ("s3", "s3a")
    cachable = False

    def __init__(self, store: Any) -> None:
        super().__init__()
        self.is_frozen = False
        self._store = store
        self._listings: dict[str, dict[str, Details]] = {}

    def glob(self, path: str, **unused: object) -> list[str]:
        pattern = self._strip_protocol(path)
        if "*" not in pattern or "**" in pattern:  # a user's own pattern, to which old listings must not answer
            self._listings = {}
            return list(self._store.glob(pattern))
        folder = re.split(r"[*?\[]", pattern)[0].rpartition("/")[0]
        if not (self.is_frozen and folder in self._listings):
            self._listings[folder] = self._store.find(folder, detail=True)
        return sorted(name for name in self._listings[folder] if matches(name, pattern))

    def info(self, path: str, **unused: object) -> Details:
        name = self._strip_protocol(path)
        listed = (listing[name] for listing in list(self._listings.values()) if name in listing)
        return next(listed, None) or dict(self._store.info(name))

    def modified(self, path: str) -> Any:
        return self.info(path)["LastModified"]

    def _open(self, path: str, mode: str = "rb", **unused: object) -> Any:
        if mode != "rb":
            return self._store.open(path, mode)
        # DuckDB asks for the very ranges that it needs.
        return self._store.open(path, mode, cache_type="none")
