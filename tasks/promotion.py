"""Which version of a model is in use. MLflow's aliases say so, and the lake keeps the reasons."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from tickloom.errors import NotEnoughDataError, TickloomError, UsageError, suggest
from tickloom.lake.layout import Lake
from tickloom.lake.promotions import add_decision, decisions_on
from tickloom.lake.records import ModelRecord
from tickloom.models.promotion import BASELINE, CHALLENGER, CHAMPION, PromotionScores
from tickloom.tasks import tracking
from tickloom.tasks.outcome import Outcome
from tickloom.venues import to_ns
from tickloom.workspace import Workspace

AnyRecord = TypeVar("AnyRecord", bound=ModelRecord)


class Contest(NamedTuple):
    """``judge`` takes a way to load the models by role, and the time after which all are out of sample.

    While there is no champion and no later data, ``walked`` decides: the walk-forward fits of the same training.
    """

    model_name: str
    fingerprint: str  # of the data
    judge: Callable[[Callable[[], dict[str, Any]], int], PromotionScores]
    walked: PromotionScores | None = None


def trained_until(workspace: Workspace, name: str, version: int) -> int:
    tag = tracking.client(workspace).get_model_version(name, str(version)).tags["trained_until"]
    return to_ns(datetime.datetime.fromisoformat(tag)) + 999  # the tag stops at microseconds


def hold_trial(workspace: Workspace, contest: Contest) -> str | None:
    """Decide on a model's challenger, unless that was done on the same data. Return a line to show."""
    name, digest, judge, walked = contest
    versions, history = tracking.aliases(workspace, name), decisions_on(Lake(workspace.lake), name)
    challenger, champion = versions.get(CHALLENGER), versions.get(CHAMPION)
    own = [row for row in history if row["challenger"] == challenger]
    is_settled = any(row["fingerprint"] == digest and row["champion"] == champion for row in own)
    withdrawn = [row["champion_before"] for row in history if row["decision"] == "rolled back"]
    if challenger is None or challenger in (champion, *withdrawn) or is_settled:
        return None
    rivals = {role: versions[role] for role in (CHALLENGER, CHAMPION) if role in versions}
    decision: dict[str, Any] = {"challenger": challenger, "champion_before": champion, "fingerprint": digest}

    def load() -> dict[str, Any]:
        return {role: tracking.load_model(workspace, f"models:/{name}/{version}") for role, version in rivals.items()}

    try:
        trial, basis = judge(load, max(trained_until(workspace, name, each) for each in rivals.values())), "later data"
    except NotEnoughDataError as error:
        if champion or not walked:
            return None if own else _record(workspace, name, decision | {"decision": "waiting", "reason": str(error)})
        trial, basis = walked, "walk-forward"
    wins, reason = trial.verdict()
    decision |= {f"{role}_score": trial.scores.get(role) for role in (CHALLENGER, CHAMPION, BASELINE)}
    decision |= {"metric": trial.metric, "data": trial.data, "p": trial.p, "start_ts": trial.start, "end_ts": trial.end}
    return _record(
        workspace, name, decision | {"decision": "promoted" if wins else "kept", "reason": reason, "basis": basis}
    )


def crown(workspace: Workspace, name: str, version: int, reason: str, decision: str = "promoted") -> str:
    """Make a version the champion without a trial."""
    before = tracking.aliases(workspace, name).get(CHAMPION)
    return _record(
        workspace, name, {"decision": decision, "challenger": version, "champion_before": before, "reason": reason}
    )


def _record(workspace: Workspace, name: str, decision: dict[str, Any]) -> str:
    """The alias moves last, so that an interrupted decision is made again."""
    store, version = tracking.client(workspace), decision["challenger"]
    takes_over = decision["decision"] in ("promoted", "rolled back")
    champion = version if takes_over else decision["champion_before"]
    add_decision(Lake(workspace.lake), decision | {"model_name": name, "champion": champion})
    for key in ("decision", "reason", "basis"):
        store.set_model_version_tag(name, str(version), key, decision.get(key, "none"))
    if takes_over:
        store.set_registered_model_alias(name, CHAMPION, str(version))
    words = {"promoted": "becomes champion", "rolled back": "is champion again", "waiting": "waits for its trial"}
    return f"{name}: version {version} {words.get(decision['decision'], 'is not promoted')}: {decision['reason']}"


def in_use(workspace: Workspace, name: str) -> tuple[str, int, int]:
    """Return the address, version and end of training of a model's champion, or of its challenger if it has none."""
    versions = tracking.aliases(workspace, name)
    if not (version := versions.get(CHAMPION) or versions.get(CHALLENGER)):
        raise NotEnoughDataError(f"the registry has no champion or challenger of {name}; train it again")
    return f"models:/{name}/{version}", version, trained_until(workspace, name, version)


def roll_back(workspace: Workspace, text: str, version: int | None) -> Outcome:
    """Bring back the champion before the present one, or any version. ``text`` is a model, or a study with one."""
    store = tracking.client(workspace)
    names = [model.name for model in store.search_registered_models(max_results=1000)]
    found = [text] if text in names else [name for name in names if name.startswith(f"{text}-")]
    if len(found) != 1:
        raise UsageError(
            f"{text!r} is not one model; {suggest(text, found or names) if names else 'none is registered'}"
        )
    (name,), champion = found, tracking.aliases(workspace, found[0]).get(CHAMPION)
    if version is None:
        promoted = [row for row in decisions_on(Lake(workspace.lake), name) if row["decision"] == "promoted"]
        version = next((row["champion_before"] for row in reversed(promoted) if row["champion"] == champion), None)
        if version is None:
            raise TickloomError(f"{name} had no earlier champion; --to VERSION names any version")
    tracking.load_model(workspace, f"models:/{name}/{version}")
    line = crown(workspace, name, version, f"a rollback from version {champion or 'none'}", "rolled back")
    return Outcome("rollback", [line], {"model_name": name, "champion": version, "champion_before": champion})


def as_in_use(workspace: Workspace, record: AnyRecord) -> AnyRecord:
    """Point a record of the latest training at the version that scores."""
    _, version, until = in_use(workspace, record.model_name)
    return record if version == record.model_version else replace(record, model_version=version, trained_until=until)
