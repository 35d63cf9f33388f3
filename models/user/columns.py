"""The columns of a user's study's tables. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

LABEL_TABLE: Columns = {"ts": TIME, "label": "DOUBLE", "known_ts": TIME}
PREDICTION_TABLE: Columns = {
    "ts": TIME,
    "label": "DOUBLE",
    "prediction": "DOUBLE",
    "trained_until": TIME,
    "model_version": "BIGINT",
    "model_name": "VARCHAR",
    "method": "VARCHAR",
    "constant": "DOUBLE",
    "past_labels": "DOUBLE",
}
PREDICTION_MEANINGS = {
    "prediction": "The positive class's probability for a binary label, and otherwise the estimate",
    "constant": "A baseline: the mean of the training labels",
    "past_labels": "A baseline: a line in the last label known at the tick, and the mean of the last 30",
}
