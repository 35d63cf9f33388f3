"""A backtester with latency and queues. A strategy imports what it needs from ``tickloom.backtest.trader``."""
