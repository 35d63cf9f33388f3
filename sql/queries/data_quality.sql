-- Every irregularity that was counted, with its share of the day's events.
SELECT venue, symbol, date, check_name, count, count / events AS share
FROM quality JOIN partitions USING (venue, symbol, date)
WHERE count > 0
ORDER BY share DESC, venue, symbol, date, check_name
