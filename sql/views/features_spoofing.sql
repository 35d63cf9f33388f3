-- The history of flags is stored apart, since flags come later than their day's events.
CREATE VIEW main.features_spoofing AS
FROM stored.features_spoofing LEFT JOIN stored.flag_history_spoofing USING (venue, symbol, date, ts);
