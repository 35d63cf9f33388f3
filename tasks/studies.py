"""The studies, behind one interface. Importing this module imports neither MLflow nor a model library."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from tickloom.errors import UsageError, suggest
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.tasks.anomaly import products as anomaly_products
from tickloom.tasks.build import build
from tickloom.tasks.cohorts import Registered
from tickloom.tasks.crosslisted.spreads import build_spreads
from tickloom.tasks.crosslisted.stocks import Conditions
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.products import Books, Market, Product, narrowed
from tickloom.tasks.spoofing import products as spoofing_products
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


class Study(ABC):
    """A study's part in each stage. ``train`` and ``score`` list ``models`` in their facts, each with a ``status``."""

    name: ClassVar[str]
    trades: ClassVar[bool] = False  # it has strategies to backtest
    joint_tables: ClassVar[tuple[str, ...]] = ()  # that are made from several partitions

    @abstractmethod
    def products(self, workspace: Workspace) -> list[Product]:
        """Return the tables that the study needs built."""

    def finish_build(self, workspace: Workspace, workers: Workers, outcome: Outcome) -> None:  # noqa: B027
        """Build ``joint_tables``, and note what the user should know about the built tables."""

    @abstractmethod
    def train(self, workspace: Workspace, workers: Workers, *, shuffled: bool = False) -> Outcome:
        """Evaluate, retrain and register where something changed, and say why not elsewhere.

        With ``shuffled`` labels, make a control run and register nothing.
        """

    @abstractmethod
    def score(self, workspace: Workspace) -> Outcome:
        """Apply the registered models to data later than their training."""

    def backtest(self, workspace: Workspace, workers: Workers) -> Outcome:
        """Run the study's strategies as the settings say."""
        from tickloom.tasks.backtest.catalog import OF_STUDY, backtest_all
        from tickloom.tasks.backtest.plan import Request

        return backtest_all(workspace, workers, OF_STUDY[self.name], Request(workspace.settings.backtest))

    @abstractmethod
    def registered(self, workspace: Workspace) -> list[Registered]:
        """Describe the latest model of each venue."""


class Spoofing(Study):
    name = "spoofing"

    def products(self, workspace: Workspace) -> list[Product]:
        return [spoofing_products.Features(), spoofing_products.Labels.of(workspace)]

    def finish_build(self, workspace: Workspace, workers: Workers, outcome: Outcome) -> None:
        outcome.notes += spoofing_products.unmatched_flags(workspace)

    def train(self, workspace: Workspace, workers: Workers, *, shuffled: bool = False) -> Outcome:
        from tickloom.tasks.spoofing.train import train

        return train(workspace, workers, shuffled=shuffled)

    def score(self, workspace: Workspace) -> Outcome:
        from tickloom.tasks.spoofing.score import score

        return score(workspace)

    def registered(self, workspace: Workspace) -> list[Registered]:
        from tickloom.tasks.spoofing.cohort import registered

        return registered(workspace)


class Anomaly(Study):
    name = "anomaly"

    def products(self, workspace: Workspace) -> list[Product]:
        return [anomaly_products.Features(each) for each in FEATURE_SETS.values()]

    def train(self, workspace: Workspace, workers: Workers, *, shuffled: bool = False) -> Outcome:
        from tickloom.tasks.anomaly.train import train

        if shuffled:
            raise UsageError("the anomaly study has no labels to shuffle; tickloom compare anomaly has a random row")
        return train(workspace, workers)

    def score(self, workspace: Workspace) -> Outcome:
        from tickloom.tasks.anomaly.score import score

        return score(workspace)

    def registered(self, workspace: Workspace) -> list[Registered]:
        from tickloom.tasks.anomaly.cohort import registered

        return registered(workspace)


class LeadLag(Study):
    name = "leadlag"
    trades = True

    def products(self, workspace: Workspace) -> list[Product]:
        return []

    def train(self, workspace: Workspace, workers: Workers, *, shuffled: bool = False) -> Outcome:
        from tickloom.tasks.leadlag.train import train

        if shuffled:
            raise UsageError("the leadlag study has no shuffled control; its baseline with no leader serves as one")
        return train(workspace, workers)

    def score(self, workspace: Workspace) -> Outcome:
        from tickloom.tasks.leadlag.train import score

        return score(workspace)

    def registered(self, workspace: Workspace) -> list[Registered]:
        from tickloom.tasks.leadlag.pairs import registered

        return registered(workspace)


class CrossListed(Study):
    name = "crosslisted"
    trades = True
    joint_tables = ("spreads", "stationarity")

    def products(self, workspace: Workspace) -> list[Product]:
        return [Conditions.of(workspace)]

    def finish_build(self, workspace: Workspace, workers: Workers, outcome: Outcome) -> None:
        build_spreads(workspace, workers, outcome)

    def train(self, workspace: Workspace, workers: Workers, *, shuffled: bool = False) -> Outcome:
        from tickloom.tasks.crosslisted.train import train

        if shuffled:
            raise UsageError("the crosslisted study has no shuffled control")
        return train(workspace, workers)

    def score(self, workspace: Workspace) -> Outcome:
        from tickloom.tasks.crosslisted.train import score

        return score(workspace)

    def registered(self, workspace: Workspace) -> list[Registered]:
        records = SelectionRecord.load_all(workspace)
        return [Registered(own.venue, None, own.model_uri, False, own.trained_until) for own in records]


STUDIES: dict[str, Study] = {study.name: study for study in (Spoofing(), Anomaly(), LeadLag(), CrossListed())}


def select_studies(names: Sequence[str] = ()) -> list[Study]:
    """Return the named studies, or all of them."""
    for name in names:
        if name not in STUDIES:
            raise UsageError(f"unknown study {name!r}; {suggest(name, STUDIES)}")
    return [study for study in STUDIES.values() if study.name in names or not names]


def products_for(workspace: Workspace, studies: Sequence[Study], books: Books | None = None) -> list[Product]:
    return [Market(), books or Books(), *(product for study in studies for product in study.products(workspace))]


def build_for(
    workspace: Workspace,
    studies: Sequence[Study],
    workers: Workers,
    books: Books | None = None,
    only: Sequence[str] = (),
) -> Outcome:
    """Build the core tables and those of the studies, or ``only`` some of them."""
    products = products_for(workspace, studies, books)
    if only:
        studies = [study for study in studies if not set(only).isdisjoint(study.joint_tables)]
        joint = {table for study in studies for table in study.joint_tables}
        needed = (table for study in studies for product in study.products(workspace) for table in product.tables)
        products = narrowed(products, [*(set(only) - joint), *needed])
    outcome = build(workspace, products, workers)
    for study in studies:
        study.finish_build(workspace, workers, outcome)
    return outcome
