-- The 50 rarest alerts.
SELECT venue, symbol, start_ts, end_ts, round(score, 2) AS score, kind, features, len(order_ids) AS orders,
    alert_id, participants, reason
FROM alerts
ORDER BY score DESC, venue, symbol, start_ts
LIMIT 50
