"""The ready-made queries in ``queries/``. The first line of each says what it gives."""

from pathlib import Path


def named_queries() -> dict[str, str]:
    return {path.stem: path.read_text() for path in sorted((Path(__file__).parent / "queries").glob("*.sql"))}


def purpose_of(query: str) -> str:
    return query.partition("\n")[0].removeprefix("-- ")
