-- Every row of every flag list, with the order that it was matched to or the reason why not.
CREATE VIEW main.flags AS
SELECT
    coalesce(labelled.venue, flag.venue) AS venue,
    flag.symbol,
    coalesce(labelled.date, flag.time::DATE) AS date,
    flag.time, flag.side, flag.price, flag.size, flag.source, flag.file, flag.line,
    labelled.order_id, labelled.ts, labelled.candidates,
    CASE
        WHEN labelled.seq IS NOT NULL THEN 'matched'
        WHEN EXISTS (
            FROM stored.partitions AS built
            WHERE built.symbol = flag.symbol AND built.date = flag.time::DATE
                AND coalesce(built.venue IN (flag.venue, 'SIM_' || flag.venue), true)
        ) THEN 'no such order at that time'
        ELSE 'no events for that symbol and date'
    END AS status
FROM stored.flag_lists AS flag
LEFT JOIN stored.labels_spoofing AS labelled USING (list_id, line)
