"""Arbitrage between the listings of a stock, with one currency hedge for all stocks."""
