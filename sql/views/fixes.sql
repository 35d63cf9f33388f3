-- Each day's fixes. A day that has none is in missing_fixes, with the reason.
CREATE VIEW main.fixes AS
SELECT venue, symbol, date, method, value, error_pips, ts, if(date < DATE '2015-02-15', 60, 300) AS wmr_window_seconds
FROM stored.fixes WHERE value IS NOT NULL;

CREATE VIEW main.missing_fixes AS
SELECT venue, symbol, date, ts, reason FROM stored.fixes WHERE value IS NULL;

-- The mean and the variance across days of each ten seconds of the day.
CREATE VIEW main.daily_pattern_fix AS
SELECT
    venue, symbol, seconds_from_fix, count(*) AS days,
    avg(COLUMNS('^(events|spread|volatility|trades|total_size|mean_size)$')),
    var_samp(COLUMNS('^(events|spread|volatility|trades|total_size|mean_size)$')) AS "\1_variance"
FROM stored.dynamics_fix
GROUP BY venue, symbol, seconds_from_fix;
