"""Any table of quotes, trades, levels or orders, read by a mapping of its columns."""
