-- Orders and cancels for each trade, by symbol and day.
SELECT
    venue, symbol, date,
    count(*) FILTER (action = 'add') AS orders,
    count(*) FILTER (action = 'cancel') AS cancels,
    count(*) FILTER (action IN ('execute', 'trade')) AS trades,
    round(orders / nullif(trades, 0), 2) AS orders_per_trade
FROM events
GROUP BY ALL
HAVING orders > 0
ORDER BY orders_per_trade DESC, venue, symbol, date
