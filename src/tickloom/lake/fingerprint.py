"""Short digests of inputs and settings."""

import json

import xxhash


def fingerprint(*parts: object) -> str:
    """Digest values that JSON can spell; others count by their ``str``."""
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, sort_keys=True, default=str).encode())
