-- Each trade of $symbol on $date with the last spoofing features before it.
SELECT trade.*, known.* EXCLUDE (venue, symbol, date, ts), known.ts AS features_ts
FROM (FROM trades WHERE symbol = $symbol AND date = $date::DATE) AS trade
ASOF LEFT JOIN (FROM features_spoofing WHERE symbol = $symbol AND date = $date::DATE) AS known
    ON trade.venue = known.venue AND trade.ts >= known.ts
ORDER BY trade.venue, trade.seq
