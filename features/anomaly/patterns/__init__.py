"""Patterns: runs of moves that have the shape of a manipulation, measured against what is usual at the time."""
