import re

import pytest

import tickloom
from support.studies import place_of, write_study
from tickloom.errors import LookAheadError, TickloomError

FEATURE = """
size = pl.col("bid_size")

@feature
def suspect(day):
    return {}

study = study_of(features=[queues, suspect])
"""
LABEL = """
@label(horizon="5s")
def suspect(day):
    return {}

study = study_of(label=suspect, model=LinearRegression())
"""
BARS = 'day.quotes.group_by_dynamic("ts", every="1m", label="{}").agg(x=size.mean())'


@pytest.mark.parametrize(
    "rows",
    [
        'day.quotes.select("ts", x=size / size.mean())',
        'day.quotes.select("ts", x=size.rank())',
        'day.quotes.select("ts", x=size.shift(-1))',
        'day.quotes.select("ts", x=size.shift(-1).fill_null(0) + 1e10)',
        'day.quotes.select("ts", x=size.rolling_mean(5, center=True))',
        'day.quotes.select("ts", x=size.clip(upper_bound=size.quantile(0.9)))',
        'day.quotes.select("ts", x=pl.when(size > 800).then(size).backward_fill())',
        'day.quotes.select("ts", x=(size == size.max()))',
        'day.quotes.select("ts", x=pl.len())',
        'day.quotes.select(pl.col("ts") - pl.duration(seconds=1), x=size)',
        'day.books.select("ts", x=pl.col("bid_px_1") - pl.col("bid_px_1").last())',
        "day.ticks.to_frame().with_columns(x=day.mid().shift(-3))",
        BARS.format("left"),
    ],
)
def test_a_feature_that_looks_ahead_is_refused_by_name(one_day, tmp_path, rows):
    path = write_study(tmp_path, FEATURE.format(rows))
    words = f"{place_of(path, '@feature')} the feature suspect looks ahead: x at 2024-01-01"
    with pytest.raises(LookAheadError, match=re.escape(words)):
        tickloom.evaluate(path, one_day.path)


@pytest.mark.parametrize(
    "rows",
    [
        'day.quotes.select("ts", x=size / (size.cum_sum() / size.cum_count()))',
        'day.quotes.select("ts", x=size.ewm_mean(half_life=20))',
        'day.quotes.select("ts", x=size.rolling_std_by("ts", "30s"))',
        'day.quotes.select("ts", x=size.rolling_mean(100))',
        'day.quotes.select("ts", x=np.fft.irfft(np.fft.rfft(day.quotes["bid"].to_numpy()), day.quotes.height))',
        'day.quotes.lazy().select("ts", x=size.diff())',
        'day.quotes.to_pandas()[["ts", "bid_size"]]',
        'day.ticks.to_frame().with_columns(x=day.mid() - day.mid(after="-5s"))',
        BARS.format("right"),
    ],
)
def test_a_feature_that_only_looks_back_is_taken(one_day, tmp_path, rows):
    result = tickloom.evaluate(write_study(tmp_path, FEATURE.format(rows)), one_day.path)
    assert result.predictions.height > 500


def test_a_feature_that_fails_until_a_later_hour_has_come_is_refused(one_day, tmp_path):
    rows = 'day.quotes.select("ts", x=size - day.quotes["bid_size"][1000])'
    with pytest.raises(LookAheadError, match=r"suspect failed.*it has earlier values only once it sees more"):
        tickloom.evaluate(write_study(tmp_path, FEATURE.format(rows)), one_day.path)


def test_a_window_may_fail_until_it_has_its_rows(one_day, tmp_path):
    means = 'np.lib.stride_tricks.sliding_window_view(day.quotes["bid_size"].to_numpy(), 200).mean(1)'
    rows = f'day.quotes.select("ts", y=size, x=np.r_[np.zeros(199), {means}])'
    assert tickloom.evaluate(write_study(tmp_path, FEATURE.format(rows)), one_day.path).predictions.height > 500


@pytest.mark.parametrize("step", ["lambda rows: rows / rows.mean(0)", "lambda rows: np.roll(rows, -1, 0)"])
def test_a_model_that_reads_later_rows_of_its_batch_is_refused(one_day, tmp_path, step):
    body = f"""
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import FunctionTransformer

        study = study_of(model=make_pipeline(FunctionTransformer({step}), LogisticRegression()))
    """
    with pytest.raises(LookAheadError, match=r"line \d+: the model looks ahead: its prediction at"):
        tickloom.evaluate(write_study(tmp_path, body), one_day.path)


def test_a_label_that_waits_for_the_next_trade_is_refused_though_it_seldom_waits_long(home, tmp_path):
    home.ok("simulate", "--days", 1, "--symbols", 1, "--events", 25_000)
    home.ok("ingest", home.path / "inbox")
    home.ok("build", "--table", "quotes")
    waits = "SELECT epoch(ts - lag(ts) OVER (ORDER BY seq)) AS wait FROM trades"
    horizon = int(home.value(f"SELECT max(wait) FROM ({waits})")) - 5
    values = 'day.ticks.to_frame().join_asof(day.trades, on="ts", strategy="forward")["size"].clip(50, 150)'
    with pytest.raises(LookAheadError, match="suspect reaches past its horizon"):
        tickloom.evaluate(write_study(tmp_path, LABEL.replace("5s", f"{horizon}s").format(values)), home.path)


def test_a_feature_may_not_ask_for_a_later_mid(one_day, tmp_path):
    path = write_study(tmp_path, FEATURE.format('day.ticks.to_frame().with_columns(x=day.mid(after="1s"))'))
    with pytest.raises(TickloomError, match=r"suspect.*looks ahead: mid\(after='1s'\)"):
        tickloom.evaluate(path, one_day.path)


def test_a_feature_with_unseeded_draws_is_not_called_a_leak(one_day, tmp_path):
    rows = 'day.quotes.select("ts", x=np.random.default_rng().random(day.quotes.height))'
    with pytest.raises(LookAheadError, match="suspect gives other values each time"):
        tickloom.evaluate(write_study(tmp_path, FEATURE.format(rows)), one_day.path)


def test_how_an_order_will_end_is_the_future(home, tmp_path):
    home.ok("simulate", "--days", 1, "--symbols", 1, "--events", 3000, "--feed", "moex")
    home.ok("ingest", home.path / "inbox")
    at_its_start = 'day.orders.select("ts", x=pl.col("outcome") == "cancelled")'
    with pytest.raises(LookAheadError, match="suspect looks ahead"):
        tickloom.evaluate(write_study(tmp_path, FEATURE.format(at_its_start)), home.path)
    at_its_end = 'day.orders.select(ts="end_ts", x=pl.col("outcome") == "cancelled")'
    assert tickloom.evaluate(write_study(tmp_path, FEATURE.format(at_its_end)), home.path).predictions.height


@pytest.mark.parametrize(
    "values",
    [
        'day.mid(after="6s") - day.mid()',
        "day.mid().shift(-7) - day.mid()",
        'day.quotes["bid"][-1] - day.mid()',
        '(day.mid(after="5s") - day.mid()) / day.mid().std()',
    ],
)
def test_a_label_that_reaches_past_its_horizon_is_refused(one_day, tmp_path, values):
    path = write_study(tmp_path, LABEL.format(values))
    words = f"{place_of(path, '@label')} the label suspect reaches past its horizon of 5 s"
    with pytest.raises(LookAheadError, match=re.escape(words)):
        tickloom.evaluate(path, one_day.path)


@pytest.mark.parametrize("values", ['day.mid(after="5s") - day.mid()', "day.mid().shift(-5) - day.mid()"])
def test_a_label_may_use_all_of_its_horizon(one_day, tmp_path, values):
    predictions = tickloom.evaluate(write_study(tmp_path, LABEL.format(values)), one_day.path).predictions
    assert predictions["label"].null_count() == 5  # the data ends within their horizon


@pytest.mark.parametrize("column", ["labels_spoofing.size", "orders.lifetime_ns", "trades.broken"])
def test_columns_that_tell_of_later_cannot_be_named(one_day, tmp_path, column):
    with pytest.raises(TickloomError, match=rf"line \d+: .*{column}"):
        tickloom.evaluate(write_study(tmp_path, f"study = study_of(features=[{column!r}])"), one_day.path)
