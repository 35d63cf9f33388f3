"""The features and estimators that a user adds to the spoofing study."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tickloom.features.spoofing.columns import CLOCK_INTERVAL, FEATURE_TABLE, FLAG_HISTORY, ORDER_FEATURES
from tickloom.lake.layout import Lake
from tickloom.lake.manifests import Manifest
from tickloom.models.spoofing.columns import PREDICTION_TABLE
from tickloom.settings import SpoofingSettings
from tickloom.studies.spoofing.tables import has_orders
from tickloom.studies.user.tables import FeatureTable
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.research.definitions import Extension

ADDED_FEATURES = "added_features_spoofing"
# The columns that the study's own rows have.
_TAKEN: tuple[str, ...] = (
    *FEATURE_TABLE,
    *ORDER_FEATURES,
    *PREDICTION_TABLE,
    "weight",
    "share_of_day",
    "earlier",
    "ended",
)
_TAKEN += ("recent_labels", "recent_positives", *FLAG_HISTORY)
# These never meet her columns, so a feature that has such a name may keep it.
_TAKEN = tuple(name for name in _TAKEN if name not in ("risk", "decayed_counts", "alert_on"))


@dataclass(frozen=True, eq=False)
class AddedFeatures(FeatureTable):
    def applies_to(self, stored: StoredPartition) -> bool:
        return has_orders(stored) and super().applies_to(stored)


def added_features(extensions: Sequence["Extension"]) -> AddedFeatures | None:
    features = [feature for extension in extensions for feature in extension.features]
    return AddedFeatures(ADDED_FEATURES, features, CLOCK_INTERVAL, taken=_TAKEN) if features else None


def publish_additions(workspace: Workspace, extensions: Sequence["Extension"]) -> None:
    """Show the added features in the ``features_spoofing`` view, or take those away that she has removed."""
    lake = Lake(workspace.lake)
    if added := added_features(extensions):
        table = added.manifest(
            added.fresh_among(stored_partitions(workspace)), "The features that you added to the spoofing study"
        )
        table["extends"] = "features_spoofing"
        sources = sorted({extension.place.file for extension in extensions if extension.features})
        Manifest.of("spoofing", sources, {ADDED_FEATURES: table}, workspace.home).save(lake)
    elif manifest := Manifest.load(lake, "spoofing"):
        manifest.remove_with_tables(lake)


def with_estimators(settings: SpoofingSettings, extensions: Sequence["Extension"]) -> SpoofingSettings:
    from tickloom.models.classifiers.catalog import spec_of
    from tickloom.models.spoofing.additions import with_additions

    classifiers = {
        name: spec_of(name, estimator, extension.ranges.get(name, {}))
        for extension in extensions
        for name, estimator in extension.estimators.items()
    }
    return with_additions(settings, classifiers=classifiers)
