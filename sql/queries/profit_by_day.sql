-- Each backtest's net by day, and its running total.
SELECT *, sum(net) OVER (PARTITION BY strategy, fill_model, latency_multiplier, currency, is_simulated ORDER BY date) AS total
FROM (
    SELECT
        strategy, fill_model, latency_multiplier, currency, starts_with(venue, 'SIM_') AS is_simulated, date,
        sum(trades)::BIGINT AS trades, sum(net) AS net
    FROM backtests
    GROUP BY ALL
)
ORDER BY ALL
