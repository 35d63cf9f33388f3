-- The vendor's own rows, in natural units.
CREATE VIEW main.events AS
SELECT
    venue, symbol, date, seq, ts,
    {actions}[action] AS action,
    CASE side WHEN 1 THEN 'buy' WHEN -1 THEN 'sell' END AS side,
    order_id,
    price / pow(10, price_decimals) AS price,
    size / pow(10, size_decimals) AS size,
    participant, trade_id, flags
FROM stored.events
WHERE flags & {implied} = 0
