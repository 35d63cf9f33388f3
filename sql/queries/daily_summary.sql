-- Trades, volume, prices and the effective spread by symbol and day.
SELECT
    venue, symbol, date, count(*) AS trades, sum(size) AS volume,
    arg_min(price, seq) AS open, max(price) AS high, min(price) AS low, arg_max(price, seq) AS close,
    sum(price * size) / sum(size) AS vwap,
    2e4 * weighted_avg(abs(price - mid_before) / mid_before, size) AS effective_spread_bps
FROM trades
WHERE NOT broken
GROUP BY ALL
ORDER BY venue, symbol, date
