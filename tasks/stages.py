"""The stages as Prefect tasks. There is one task a stage, since Dask fans out far more cheaply than Prefect."""

from collections.abc import Callable
from typing import Any

from prefect import get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from tickloom.errors import TickloomError
from tickloom.settings.operations import RunSettings
from tickloom.tasks.faults import Failure, attempt, log_trace
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.workers import shielding_children


def reach_server() -> None:
    """Start Prefect's temporary server, or check that the one in ``PREFECT_API_URL`` answers."""
    with shielding_children(), get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise TickloomError(f"the Prefect server at {client.api_url} does not answer ({type(error).__name__})")


class StageFailedError(TickloomError):
    pass


def run_stage(rules: RunSettings, name: str, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Run a stage as a task, and again if its failure may pass. Failures mark the task, and the flow goes on."""
    outcomes: list[Outcome] = []

    # Staleness is decided by the lake's fingerprints, not by Prefect's cache.
    @task(
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=rules.retries,
        retry_delay_seconds=rules.retry_seconds,
        retry_condition_fn=lambda *unused: outcomes[-1].is_transient,
    )
    def stage() -> None:
        log_trace(result := attempt(function, *arguments))
        if isinstance(result, Failure):
            result = Outcome(name, failures=[f"{name}: {result.message}"], is_transient=result.is_transient)
        outcomes.append(result)
        for line in (*result.summary, *result.notes):
            get_run_logger().info("%s", line)
        if result.failures:
            raise StageFailedError("\n".join(result.failures))

    state = stage(return_state=True)
    return outcomes[-1] if outcomes else Outcome(name, failures=[f"{name}: {state.message}"])
