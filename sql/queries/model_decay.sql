-- The spoofing forecast's ROC AUC and Brier score by day, beside the decayed counts'.
-- Rows of a model that has no risk stand as RTSP beside the recent rate.
-- DuckDB 2.0 fails on stacked windows over partition keys, so equal scores are grouped first.
WITH labelled AS (
    SELECT *, coalesce(decayed_counts, recent_rate) AS usual FROM predictions_spoofing WHERE label IS NOT NULL
),
scores AS (
    SELECT venue, date, false AS is_baseline, coalesce(risk, rtsp) AS score, label FROM labelled
    UNION ALL
    SELECT venue, date, true, usual, label FROM labelled
),
ties AS (SELECT venue, date, is_baseline, score, sum(label) AS hits, sum(1 - label) AS misses FROM scores GROUP BY ALL),
ranked AS (
    SELECT *, sum(misses) OVER (PARTITION BY venue, date, is_baseline ORDER BY score) - misses / 2 AS misses_below FROM ties
),
areas AS (
    SELECT venue, date, is_baseline, sum(hits * misses_below) / nullif(sum(hits) * sum(misses), 0) AS area
    FROM ranked
    GROUP BY ALL
)
SELECT
    venue, date, max(model_version) AS model_version, count(*) AS ticks, sum(label)::BIGINT AS positives,
    any_value(model.area) AS roc_auc,
    any_value(baseline.area) AS baseline_roc_auc,
    avg((coalesce(risk, probability) - label) ** 2) AS brier,
    avg((usual - label) ** 2) AS baseline_brier
FROM labelled
JOIN (FROM areas WHERE NOT is_baseline) AS model USING (venue, date)
JOIN (FROM areas WHERE is_baseline) AS baseline USING (venue, date)
GROUP BY venue, date
ORDER BY venue, date
