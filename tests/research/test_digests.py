"""What a feature uses, besides its own lines, decides whether its table is stale."""

import pytest

from support.studies import place_of, write_study
from tickloom import evaluate
from tickloom.errors import TickloomError
from tickloom.research.loading import load_file

STUDY = """
import re, types
import pandas as pd
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

used = {}
study = study_of(features=[feature(lambda day: used(day))])
"""


def digest_with(folder, value):
    (study,) = load_file(write_study(folder, STUDY.format(value))).studies
    return study.features[0].digest


@pytest.mark.parametrize(
    ("template", "one", "other"),
    [
        ("np.{}", "tanh", "sign"),
        ("np.arange({})", 3, 4),
        ("re.compile({!r})", "bid", "ask"),
        ("pl.col('bid') + {}", 1, 2),
        ("pd.Series([1], [{!r}])", "GOOG", "AAPL"),
        ("types.MappingProxyType(dict(size={}))", 1, 2),
        ("dict(size={}).items()", 1, 2),
        ("StandardScaler().fit([[0], [{}]])", 1, 2),
        ("XGBRegressor(n_estimators=1, n_jobs=1).fit([[0]], [{}])", 1, 2),
        ("feature(queues, version={})", 1, 2),
    ],
)
def test_a_value_that_a_feature_uses_counts_and_is_the_same_each_time(tmp_path, template, one, other):
    digest = digest_with(tmp_path, template.format(one))
    assert digest_with(tmp_path, template.format(one)) == digest
    assert digest_with(tmp_path, template.format(other)) != digest


def test_a_helper_imported_within_a_feature_is_refused_with_advice(one_day, tmp_path):
    (tmp_path / "_tools.py").write_text("SCALE = 2\n")
    body = """
        @feature
        def late(day):
            import _tools

        study = study_of(features=[late])
    """
    path = write_study(tmp_path, body)
    with pytest.raises(TickloomError, match=f"{place_of(path, 'import _tools')}.*import a file of yours at the top"):
        evaluate(path, one_day.path)
