-- Each run of spoofing alerts, with the features that drove its highest score.
CREATE VIEW main.episodes_spoofing AS
SELECT
    venue, symbol, date, side,
    episode_start AS start_ts,
    max(ts) AS end_ts,
    count(*) AS ticks,
    sum(label)::BIGINT AS labelled_ticks,
    first(ts ORDER BY score DESC, ts) AS peak_ts,
    max(rtsp) AS rtsp,
    first(probability ORDER BY score DESC, ts) AS probability,
    first(drivers ORDER BY score DESC, ts) AS drivers,
    first(driver_values ORDER BY score DESC, ts) AS driver_values,
    first(driver_effects ORDER BY score DESC, ts) AS driver_effects,
    max(model_version) AS model_version,
    max(risk) AS risk,
    max(score) AS score,
    left(md5(concat_ws('|', venue, symbol, date, side, epoch_ns(episode_start))), 16) AS alert_id,
    max(model_name) AS model_name
FROM (SELECT *, if(alert_on = 'risk', risk, rtsp) AS score FROM stored.predictions_spoofing)
WHERE alert
GROUP BY venue, symbol, date, side, episode_start
