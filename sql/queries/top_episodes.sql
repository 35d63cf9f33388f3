-- The 50 spoofing episodes of the highest risk.
SELECT venue, symbol, side, start_ts, end_ts, round(rtsp, 3) AS rtsp, labelled_ticks, drivers
FROM episodes_spoofing
ORDER BY rtsp DESC, venue, symbol, start_ts
LIMIT 50
