-- The 50 spoofing episodes of the highest risk.
SELECT venue, symbol, side, start_ts, end_ts, round(rtsp, 3) AS rtsp, labelled_ticks, drivers, round(risk, 3) AS risk
FROM episodes_spoofing
ORDER BY score DESC, venue, symbol, start_ts
LIMIT 50
