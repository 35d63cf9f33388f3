"""Short digests of inputs, settings and code."""

import json
from functools import cache
from pathlib import Path

import xxhash

import tickloom

ALL_CODE = "*/**/*.py"  # the first star enters the symlinked folders, which the second would not


def fingerprint(*parts: object) -> str:
    """Digest values that JSON can spell; others count by their ``str``."""
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, sort_keys=True, default=str).encode())


@cache
def code_version(*patterns: str) -> str:
    """Digest the package's source files that match the patterns, so that new code makes old output stale."""
    root = Path(tickloom.__file__).parent
    digest = xxhash.xxh3_128()
    for pattern in patterns:
        for path in sorted(root.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()
