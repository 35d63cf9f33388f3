"""Relative spreads of two listings of a stock, and the future that links their currencies."""
