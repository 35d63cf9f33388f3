"""The spoofing study's settings with what a user has added, which so reaches every fit on every worker."""

from collections.abc import Mapping

from pydantic import Field, InstanceOf

from tickloom.models.classifiers.catalog import CLASSIFIERS, ClassifierSpec
from tickloom.settings import SpoofingSettings


class _Extended(SpoofingSettings):
    classifiers: dict[str, InstanceOf[ClassifierSpec]] = Field(default_factory=dict, exclude=True)
    added_features: tuple[str, ...] = Field(default=(), exclude=True)


def with_additions(
    settings: SpoofingSettings, classifiers: Mapping[str, ClassifierSpec] | None = None, features: tuple[str, ...] = ()
) -> SpoofingSettings:
    values = dict(settings)
    if classifiers:
        values["classifiers"] = dict(classifiers)
    if features:
        values["added_features"] = features
    return _Extended.model_construct(settings.model_fields_set, **values)


def classifiers_of(settings: SpoofingSettings) -> Mapping[str, ClassifierSpec]:
    return CLASSIFIERS | settings.classifiers if isinstance(settings, _Extended) else CLASSIFIERS


def added_features_of(settings: SpoofingSettings) -> tuple[str, ...]:
    return settings.added_features if isinstance(settings, _Extended) else ()


def digests_of(settings: SpoofingSettings) -> list[str]:
    """Digest the members that are the user's."""
    return [classifiers_of(settings)[name].digest for name in settings.members]


def libraries_of(settings: SpoofingSettings) -> list[str]:
    """List what the members need, to be loaded."""
    members = [classifiers_of(settings)[name] for name in settings.members]
    libraries = [library for member in members for library in member.libraries]
    return [*libraries, "torch"] if any(member.needs_torch for member in members) else libraries
