"""Plan, run and store backtests."""
