-- The stored book of $symbol at or before the UTC time $at, level by level.
WITH book AS (
    FROM books
    WHERE symbol = $symbol AND date BETWEEN $at::TIMESTAMP::DATE - 1 AND $at::TIMESTAMP::DATE + 1 AND ts <= $at::TIMESTAMP_NS
    QUALIFY row_number() OVER (PARTITION BY venue ORDER BY ts DESC, seq DESC) = 1
), cells AS (
    UNPIVOT book ON COLUMNS('_(px|sz)_')
)
SELECT
    venue, ts, split_part(name, '_', 3)::INT AS level,
    max(value) FILTER (name LIKE 'bid_sz%') AS bid_size,
    max(value) FILTER (name LIKE 'bid_px%') AS bid,
    max(value) FILTER (name LIKE 'ask_px%') AS ask,
    max(value) FILTER (name LIKE 'ask_sz%') AS ask_size
FROM cells
GROUP BY ALL
ORDER BY venue, level
