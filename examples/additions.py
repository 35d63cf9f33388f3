"""A feature and a classifier for the spoofing study, and a detector for the anomaly study."""

import polars as pl
from sklearn.covariance import EllipticEnvelope
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from tickloom import Day, Extension, feature


@feature
def cancelled_size(day: Day) -> pl.DataFrame:
    """The size cancelled in the minute up to the last cancel."""
    cancels = day.events.filter(action="cancel")
    return cancels.select("ts", cancelled_1min=pl.col("size").rolling_sum_by("ts", "1m"))


spoofing = Extension(
    "spoofing",
    features=[cancelled_size],
    models={"lda": LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5)},
    ranges={"lda": {"shrinkage": (0.05, 0.95)}},
)
anomaly = Extension("anomaly", detectors={"envelope": EllipticEnvelope(support_fraction=1.0)})
