-- The spoofing forecast's ROC AUC and Brier score by day, beside the recent rate's.
WITH ranked AS (
    SELECT
        *,
        rank() OVER (day ORDER BY rtsp) + (count(*) OVER (PARTITION BY venue, date, rtsp) - 1) / 2 AS own_rank,
        rank() OVER (day ORDER BY recent_rate) + (count(*) OVER (PARTITION BY venue, date, recent_rate) - 1) / 2 AS baseline_rank
    FROM predictions_spoofing
    WHERE label IS NOT NULL
    WINDOW day AS (PARTITION BY venue, date)
)
SELECT
    venue, date, max(model_version) AS model_version, count(*) AS ticks, sum(label)::BIGINT AS positives,
    (sum(own_rank * label) / nullif(positives, 0) - (positives + 1) / 2) / nullif(ticks - positives, 0) AS roc_auc,
    (sum(baseline_rank * label) / nullif(positives, 0) - (positives + 1) / 2) / nullif(ticks - positives, 0) AS baseline_roc_auc,
    avg((probability - label) ** 2) AS brier,
    avg((recent_rate - label) ** 2) AS baseline_brier
FROM ranked
GROUP BY venue, date
ORDER BY venue, date
