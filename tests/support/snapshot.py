"""A program written against the first release: it saves every view, and what each model makes of some rows.

Usage: python snapshot.py HOME FOLDER
"""

import sys
from pathlib import Path

import mlflow

import tickloom

LAGS = ", ".join(f"{lag % 3 - 1}::DOUBLE AS {leg}_{lag}" for leg in ("leader", "lagger") for lag in range(1, 11))
INPUTS = {
    "spoofing": "FROM features_spoofing WHERE date = '2024-03-05' ORDER BY symbol, ts LIMIT 300",
    "anomaly": "FROM features_anomaly WHERE date = '2024-03-05' ORDER BY symbol, seq LIMIT 300",
    "leadlag": f"SELECT unnest(['bid', 'ask']) AS side, {LAGS}",
    "crosslisted": "SELECT *, 0.0::DOUBLE AS profit FROM conditions ORDER BY ALL",
    "fix": "FROM features_fix WHERE date = '2024-03-05' ORDER BY ts",
}

home, folder = map(Path, sys.argv[1:])
folder.mkdir()
(folder / "code.txt").write_text(tickloom.__file__)
connection = tickloom.connect(home)
views = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
for (view,) in connection.sql(views).fetchall():
    connection.sql(f"FROM {view} ORDER BY ALL").pl().write_parquet(folder / f"view {view}.parquet")
mlflow.set_tracking_uri(tickloom.tracking_uri(home))
for version in mlflow.search_model_versions():
    model = mlflow.pyfunc.load_model(f"models:/{version.name}/{version.version}")
    rows = connection.sql(INPUTS[version.name.partition("-")[0]]).df()
    model.predict(rows).to_parquet(folder / f"model {version.name} {version.version}.parquet")
