-- Of the alerts that were confirmed or dismissed, the share confirmed, by detector and kind, with a 95% interval.
WITH standing AS (
    SELECT *, CASE left(venue, 4) WHEN 'SIM_' THEN 'simulated' WHEN 'INJ_' THEN 'injected' ELSE 'real' END AS data
    FROM verdicts
    QUALIFY row_number() OVER (PARTITION BY alert_id ORDER BY decided_ts DESC, verdict_id DESC) = 1
), counts AS (
    SELECT
        data, detector, kind,
        count(*) FILTER (verdict = 'confirmed') AS confirmed,
        count(*) FILTER (verdict = 'dismissed') AS dismissed,
        count(*) FILTER (verdict = 'escalated') AS escalated
    FROM standing
    GROUP BY GROUPING SETS ((data, detector), (data, detector, kind))
), wilson AS (
    SELECT
        *,
        nullif(confirmed + dismissed, 0) AS n,
        (confirmed + 1.9208) / (n + 3.8416) AS centre,
        1.96 * sqrt(confirmed * dismissed / n + 0.9604) / (n + 3.8416) AS reach
    FROM counts
)
SELECT
    data, detector, coalesce(kind, 'all') AS kind, confirmed, dismissed, escalated,
    round(confirmed / n, 3) AS precision, abs(round(centre - reach, 3)) AS low, round(centre + reach, 3) AS high
FROM wilson
ORDER BY data, detector, wilson.kind NULLS FIRST
