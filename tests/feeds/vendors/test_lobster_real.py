"""Real Nasdaq days against the vendor's books and independently computed values."""

import zipfile

import numpy as np
import polars as pl
import pytest

from support.home import Home


def vendor_rows(path, kind):
    if path.suffix != ".zip":
        return pl.read_csv(path.with_name(path.name.replace("message", kind)), has_header=False).to_numpy()
    with zipfile.ZipFile(path) as archive:
        name = next(name for name in archive.namelist() if kind in name)
        return pl.read_csv(archive.read(name), has_header=False).to_numpy()


@pytest.fixture(scope="module")
def level_one(data, tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("level_one"))
    home.ok("ingest", *(data / "lobster").glob("*_1.zip"))
    home.ok("build", "--depth", 1, "--every", "event")
    return home


@pytest.mark.parametrize(
    ("name", "depth"),
    [
        ("LOBSTER_SampleFile_AAPL_2012-06-21_1.zip", 1),
        ("LOBSTER_SampleFile_AMZN_2012-06-21_1.zip", 1),
        ("LOBSTER_SampleFile_GOOG_2012-06-21_1.zip", 1),
        ("LOBSTER_SampleFile_GOOG_2012-06-21_10.zip", 10),
        ("AAPL_2012-06-21_34200000_37800000_message_50.csv", 50),
    ],
)
def test_books_equal_the_vendors_on_every_row(home, data, name, depth):
    home.ok("ingest", data / "lobster" / name)
    home.ok("build", "--depth", depth, "--every", "event")
    vendor = vendor_rows(data / "lobster" / name, "orderbook").reshape(-1, 2)
    expected = np.where(vendor[:, 1:] == 0, np.nan, vendor / [10_000, 1]).reshape(-1, 4 * depth)
    columns = ", ".join(f"ask_px_{n}, ask_sz_{n}, bid_px_{n}, bid_sz_{n}" for n in range(1, depth + 1))
    np.testing.assert_array_equal(home.frame(f"SELECT {columns} FROM books ORDER BY seq").to_numpy(), expected)
    assert set(home.quality()) == {"unknown_order"}


@pytest.mark.parametrize(
    ("symbol", "counts", "means"),
    [
        ("AAPL", (118_497, 54_818, 34_990, 2_850_140), (52.33, 2.99, 2.66, 227.20, 147.19)),
        ("AMZN", (57_515, 27_845, 11_419, 810_755), (65.54, 1.36, 6.10, 249.34, 145.36)),
        ("GOOG", (49_482, 24_368, 11_678, 706_125), (55.14, 4.28, 5.44, 172.11, 134.99)),
    ],
)
def test_level_one_statistics(level_one, symbol, counts, means):
    where = f"WHERE symbol = '{symbol}'"
    ((rows, adds, cancels),) = level_one.rows(
        f"SELECT count(*), count(*) FILTER (action = 'add'), count(*) FILTER (action = 'cancel') FROM events {where}"
    )
    ((trades, volume),) = level_one.rows(f"SELECT count(*), sum(size) FROM trades {where}")
    (book,) = level_one.rows(
        "SELECT stddev((bid_px_1 + ask_px_1) / 2), avg(2e4 * (ask_px_1 - bid_px_1) / (ask_px_1 + bid_px_1)), "
        f"avg(bid_sz_1), avg(ask_sz_1) FROM books {where}"
    )
    expected_rows, expected_adds, expected_trades, expected_volume = counts
    assert rows == expected_rows
    assert adds == expected_adds
    assert trades == expected_trades
    assert volume == expected_volume
    cancel_percent, *book_means = means
    assert 100 * cancels / adds == pytest.approx(cancel_percent, abs=0.005)
    assert list(book) == pytest.approx(book_means, abs=0.005)


def test_rows_that_name_orders_never_shown_are_counted(level_one):
    assert level_one.value("SELECT count FROM quality WHERE symbol = 'AAPL' AND check_name = 'unknown_order'") == 14_980


def test_one_level_gives_no_deeper_imbalance(level_one):
    assert level_one.rows("SELECT count(*) - count(imb_0), count(imb_1) FROM features_spoofing") == [(0, 0)]


def test_spoofing_features_of_goog(home, data):
    home.load(data / "lobster" / "LOBSTER_SampleFile_GOOG_2012-06-21_10.zip")
    rows = home.rows(
        "SELECT bid_px_1, ask_px_1, qs, imb_0, imb_4, uf_10ms_1, uf_600ms_5 "
        "FROM features_spoofing JOIN books USING (ts) "
        "WHERE ts IN ('2012-06-21 15:00:00', '2012-06-21 18:00:00') ORDER BY ts"
    )
    assert rows == [
        pytest.approx((575.26, 575.72, 0.000799319, -0.337386, -0.516630, 21 / 196, 25 / 148), rel=3e-6),
        pytest.approx((568.13, 568.48, 0.000615866, 0.603175, -0.097614, 37 / 149, 24 / 132), rel=6e-6),
    ]


def test_the_whole_folder_keeps_the_best_file_of_each_day(home, data):
    home.load(data / "lobster")
    assert home.rows("SELECT symbol, depth, events FROM partitions ORDER BY 1") == [
        ("AAPL", 1, 118_497),
        ("AMZN", 1, 57_515),
        ("GOOG", 10, 147_916),
    ]
