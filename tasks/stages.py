"""The stages as Prefect tasks. There is one task a stage, since Dask fans out far more cheaply than Prefect."""

from collections.abc import Callable
from typing import Any

from prefect import get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed

from tickloom.errors import TickloomError
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.workers import Failure, attempt, log_trace, shielding_children


def reach_server() -> None:
    """Start Prefect's temporary server, or check that the one in ``PREFECT_API_URL`` answers."""
    with shielding_children(), get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise TickloomError(f"the Prefect server does not answer ({type(error).__name__}); check PREFECT_API_URL")


def run_stage(name: str, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Run a stage as a task. Its failures mark the task as failed, and the flow goes on."""
    outcomes: list[Outcome] = []

    # Staleness is decided by the lake's fingerprints, not by Prefect's cache.
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def stage() -> Any:
        result = attempt(function, *arguments)
        log_trace(result)
        outcome = Outcome(name, failures=[f"{name}: {result.message}"]) if isinstance(result, Failure) else result
        outcomes.append(outcome)
        for line in (*outcome.summary, *outcome.notes):
            get_run_logger().info("%s", line)
        return Failed(message="\n".join(outcome.failures)) if outcome.failures else outcome.facts

    state = stage(return_state=True)
    return outcomes[0] if outcomes else Outcome(name, failures=[f"{name}: {state.message}"])
