"""Which version of a model is in use. MLflow's aliases say so, and the lake keeps the reasons."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import TypeVar

from tickloom.errors import NotEnoughDataError, TickloomError, UsageError, suggest
from tickloom.faults import Failure, attempt
from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.promotions import (
    KEPT,
    PROMOTED,
    ROLLED_BACK,
    WAITING,
    Decision,
    add_decision,
    decisions_on,
    evidence_on,
    keep_evidence,
)
from tickloom.models.promotion import CHALLENGER, CHAMPION, PromotionScores
from tickloom.outcome import Outcome
from tickloom.studies.base import BaseStudy
from tickloom.studies.group import ModelGroup
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner
from tickloom.venues import to_ns
from tickloom.workspace import Workspace

Model = TypeVar("Model")
AS_BASELINE = "the baseline needs no training"
_UNFINISHED = "unfinished_decision.json"
_WORDS = {
    PROMOTED: "becomes champion",
    ROLLED_BACK: "is champion again",
    WAITING: "waits for later data",
    KEPT: "is not promoted",
}


@dataclass(frozen=True)
class Version:
    """A version in the registry."""

    workspace: Workspace
    name: str
    number: int

    @property
    def uri(self) -> str:
        return f"models:/{self.name}/{self.number}"

    @cached_property
    def _tags(self) -> dict[str, str]:
        return dict(tracking.client(self.workspace).get_model_version(self.name, str(self.number)).tags)

    @property
    def trained_until(self) -> int:
        return to_ns(datetime.datetime.fromisoformat(self._tags["trained_until"])) + 999  # it stops at microseconds

    @property
    def recipe(self) -> str:
        return self._tags.get("recipe", "")

    @property
    def is_baseline(self) -> bool:
        """Say whether it became champion as the baseline, and not by a check or a user's choice."""
        return self._tags.get("reason") == AS_BASELINE

    def fits(self, definitions: Mapping[str, str]) -> bool:
        """Say whether all that it was fitted on is still defined as it was then."""
        return set(self._tags.get("definitions", "").split()) <= set(definitions_tag(definitions).split())

    @cached_property
    def _model(self) -> object:
        return tracking.load_model(self.workspace, self.uri)

    def load(self, kind: type[Model]) -> Model:
        if not isinstance(self._model, kind):
            raise TickloomError(f"{self.uri} is a model of another study")
        return self._model


def definitions_tag(definitions: Mapping[str, str]) -> str:
    return " ".join(fingerprint(name, digest)[:10] for name, digest in definitions.items())


def _by_role(workspace: Workspace, name: str) -> dict[str, Version]:
    aliases = tracking.aliases(workspace, name)
    return {role: Version(workspace, name, aliases[role]) for role in (CHALLENGER, CHAMPION) if role in aliases}


def in_use(workspace: Workspace, name: str, definitions: Mapping[str, str] | None = None) -> Version:
    """Return the champion, or the challenger if there is none that fits the ``definitions``."""
    versions = list(reversed(_by_role(workspace, name).values()))
    if not versions:
        raise NotEnoughDataError(f"the registry has no champion or challenger of {name}; train it again")
    for version in versions:
        if definitions is None or version.fits(definitions):
            return version
    raise NotEnoughDataError(f"{versions[0].uri} was fitted on other features or another label; train it again")


def needs_baseline(workspace: Workspace, group: ModelGroup, trained_until: int) -> bool:
    """Say whether a baseline is to be champion: if none fits the definitions, or to renew another baseline."""
    champion = _by_role(workspace, group.model_name).get(CHAMPION)
    if champion is None or not (champion.fits(group.definitions) and group.can_use(champion)):
        return True
    return champion.is_baseline and champion.trained_until // 1000 != trained_until // 1000


def check_challengers(runner: Runner, study: BaseStudy) -> Outcome:
    """Decide on the challenger of each of a study's models."""
    outcome = Outcome(study.name)
    finish_decision(runner.workspace)
    stored = {record.model_name: record.model_version for record in study.records(runner.workspace)}
    for group in study.trained_groups(runner.workspace):
        line = attempt(_check, runner, group, stored[group.model_name])
        if isinstance(line, Failure):
            outcome.fail(f"the promotion check of {group.model_name}", line)
        elif line:
            outcome.summary.append(line)
    outcome.facts["decisions"] = list(outcome.summary)
    return outcome


def _check(runner: Runner, group: ModelGroup, stored_version: int) -> str | None:
    """Return a line to show, or None if there is nothing to decide or it was decided on the same data."""
    workspace = runner.workspace
    versions = _by_role(workspace, group.model_name)
    try:
        digest = group.data_fingerprint()
        rivals = {role: version for role, version in versions.items() if version.fits(group.definitions)}
    except NotEnoughDataError:  # its training says why
        return None
    # A later version than the stored one is of an interrupted night, whose predictions are not all there.
    if CHALLENGER not in rivals or rivals[CHALLENGER].number > stored_version:
        return None
    challenger = rivals[CHALLENGER].number
    champion = versions[CHAMPION].number if CHAMPION in versions else None
    history = decisions_on(Lake(workspace.lake), group.model_name)
    earlier = [decision for decision in history if decision.challenger == challenger]
    is_settled = any(decision.fingerprint == digest and decision.champion == champion for decision in earlier)
    rolled_back = [decision.champion_before for decision in history if decision.decision == ROLLED_BACK]
    if challenger in (champion, *rolled_back) or is_settled:
        return None
    decision = Decision(group.model_name, WAITING, challenger, champion, "", digest)
    try:
        scores = group.judge(rivals, max(rival.trained_until for rival in rivals.values()), runner)
        basis = "later data"
    except NotEnoughDataError as error:
        was_judged = bool(earlier) and earlier[-1].basis == "later data"
        walked = None if CHAMPION in rivals or was_judged else _walk_forward_scores(group)
        if walked is None:
            return None if earlier else _record(workspace, replace(decision, reason=str(error)))
        scores = walked
        basis = "walk-forward"
    decision = _decided(Lake(workspace.lake), replace(decision, basis=basis), scores, rivals, history)
    if champion and CHAMPION not in rivals:
        decision = replace(decision, reason=f"{decision.reason}; version {champion} was fitted on other definitions")
    return _record(workspace, decision)


def _walk_forward_scores(group: ModelGroup) -> PromotionScores | None:
    try:
        return group.walk_forward_scores()
    except NotEnoughDataError:
        return None


def _decided(
    lake: Lake, decision: Decision, scores: PromotionScores, rivals: Mapping[str, Version], history: list[Decision]
) -> Decision:
    """Challengers of one recipe gather evidence together, each on data that it had not seen."""
    since_promotion = takewhile(lambda past: not past.takes_over or past.reason == AS_BASELINE, reversed(history))
    check = 1 + sum(past.decision == KEPT for past in since_promotion)
    is_baseline = CHAMPION in rivals and rivals[CHAMPION].is_baseline
    rivalry = fingerprint(rivals[CHALLENGER].recipe, None if is_baseline else decision.champion_before)
    verdict = scores.verdict(evidence_on(lake, decision.model_name, rivalry), check)
    keep_evidence(lake, decision.model_name, rivalry, verdict.evidence)
    start, end = scores.span
    return replace(
        decision,
        decision=PROMOTED if verdict.wins else KEPT,
        reason=verdict.reason,
        metric=scores.metric,
        data=scores.data,
        challenger_score=scores.scores[CHALLENGER],
        champion_score=scores.scores.get(CHAMPION),
        baseline_score=scores.scores[scores.strongest_baseline],
        p=verdict.p,
        start_ts=start,
        end_ts=end,
    )


def promote(workspace: Workspace, name: str, version: int, reason: str, decision: str = PROMOTED) -> str:
    """Make a version the champion without a check."""
    before = tracking.aliases(workspace, name).get(CHAMPION)
    return _record(workspace, Decision(name, decision, version, before, reason))


def _record(workspace: Workspace, decision: Decision) -> str:
    """The lake and the registry cannot change at once, so the decision is first noted for whoever comes next."""
    earlier = len(decisions_on(Lake(workspace.lake), decision.model_name))
    write_json(workspace.state / _UNFINISHED, {"decision": dataclasses.asdict(decision), "earlier": earlier})
    finish_decision(workspace)
    return f"{decision.model_name}: version {decision.challenger} {_WORDS[decision.decision]}: {decision.reason}"


def finish_decision(workspace: Workspace) -> None:
    """Carry out the decision that was noted last, as far as that is not yet done."""
    noted = read_json(workspace.state / _UNFINISHED)
    if noted is None:
        return
    decision = Decision(**noted["decision"])
    name = decision.model_name
    version = str(decision.challenger)
    store = tracking.client(workspace)
    if len(decisions_on(Lake(workspace.lake), name)) == noted["earlier"]:
        add_decision(Lake(workspace.lake), decision)
    with tracking.ignoring(tracking.MISSING):
        for key, value in (("decision", decision.decision), ("reason", decision.reason), ("basis", decision.basis)):
            store.set_model_version_tag(name, version, key, value or "none")
        if decision.takes_over:
            store.set_registered_model_alias(name, CHAMPION, version)
    (workspace.state / _UNFINISHED).unlink()


def roll_back(workspace: Workspace, text: str, version: int | None) -> Outcome:
    """Bring back the champion before the present one, or any version. ``text`` is a model, or a study with one."""
    finish_decision(workspace)
    names = [model.name for model in tracking.client(workspace).search_registered_models(max_results=1000)]
    found = [text] if text in names else [name for name in names if name.startswith(f"{text}-")]
    if len(found) != 1:
        hint = suggest(text, found or names) if names else "none is registered"
        raise UsageError(f"{text!r} is not one model; {hint}")
    name = found[0]
    champion = tracking.aliases(workspace, name).get(CHAMPION)
    if version is None:
        promoted = [decision for decision in decisions_on(Lake(workspace.lake), name) if decision.decision == PROMOTED]
        version = next((last.champion_before for last in reversed(promoted) if last.champion == champion), None)
        if version is None:
            raise TickloomError(f"{name} had no earlier champion; --to VERSION names any version")
    tracking.load_model(workspace, f"models:/{name}/{version}")
    line = promote(workspace, name, version, f"a rollback from version {champion or 'none'}", ROLLED_BACK)
    return Outcome("rollback", [line], {"model_name": name, "champion": version, "champion_before": champion})
