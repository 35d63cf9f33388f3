-- The 50 largest orders, for their symbol, that were cancelled unfilled within a second.
SELECT venue, symbol, ts, order_id, side, price, size, relative_size, ticks_from_best, lifetime_ns / 1e6 AS lifetime_ms
FROM orders
WHERE outcome = 'cancelled' AND filled = 0 AND lifetime_ns < 1e9 AND relative_size IS NOT NULL
ORDER BY relative_size DESC, venue, symbol, ts
LIMIT 50
