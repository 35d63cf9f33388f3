"""Tables for the terminal."""

from textwrap import wrap

from tickloom.sql.export import aligned

_WIDTH = 110


def table_lines(heading: str, table: tuple[list[str], list[list[str]]], *closing: str | None) -> list[str]:
    """Lay out a header and rows between wrapped paragraphs."""
    after = [line for text in closing if text for line in wrap(text, _WIDTH)]
    return [*wrap(heading, _WIDTH), *aligned(*table), *after, ""]
