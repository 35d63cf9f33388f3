"""The nightly deployment and its runner. ``tickloom serve`` runs this module with a workspace's path."""

import asyncio
import datetime
import sys
from contextlib import suppress
from uuid import UUID
from zoneinfo import ZoneInfo

import httpx
from cronsim import CronSim
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas import FlowRun, filters
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from tickloom.faults import Failure, attempt, explain
from tickloom.flows.connection import connected
from tickloom.flows.night import INBOX_TAG
from tickloom.flows.nightly import nightly
from tickloom.lake.atomic import is_local, read_json, write_json
from tickloom.lake.fingerprint import fingerprint
from tickloom.tasks.inbox import arrivals, listing
from tickloom.tasks.monitoring import missed_nights
from tickloom.tasks.webhook import call_webhook
from tickloom.workspace import Workspace

_POLL_SECONDS = 3
_SLOW_POLL_SECONDS = 60
_WATCHED = "serve_watch.json"


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


def _say(text: str) -> None:
    print(f"{_now():%Y-%m-%d %H:%M:%S} UTC  {text}", file=sys.stderr, flush=True)


async def _due_runs(client: PrefectClient, deployment: UUID) -> list[FlowRun]:
    """List the latest runs whose time has come, newest first."""
    return await client.read_flow_runs(
        deployment_filter=filters.DeploymentFilter(id=filters.DeploymentFilterId(any_=[deployment])),
        flow_run_filter=filters.FlowRunFilter(
            expected_start_time=filters.FlowRunFilterExpectedStartTime.model_validate({"before_": _now()})
        ),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=200,
    )


async def _start_run(client: PrefectClient, deployment: UUID, cause: str) -> None:
    await client.create_flow_run_from_deployment(deployment, tags=[cause])


async def _catch_up(client: PrefectClient, deployment: UUID, workspace: Workspace) -> None:
    """One run makes up for any number of missed nights, since it does all that is stale."""
    runs = await _due_runs(client, deployment)
    schedule = workspace.settings.schedule
    unfinished = [run for run in runs if run.state and not run.state.is_final()]
    for run in unfinished:
        ending = Cancelled if run.state and run.state.is_scheduled() else Crashed
        await client.set_flow_run_state(run.id, ending(message="tickloom serve was not running"), force=True)
    ended = [run for run in runs if run.state and (run.state.is_completed() or run.state.is_failed())]
    since = max(
        (run.start_time for run in ended if run.start_time), default=(await client.read_deployment(deployment)).created
    )
    was_cut_short = bool(runs) and runs[0] not in ended
    if was_cut_short or (since and next(CronSim(schedule.cron, since.astimezone(ZoneInfo(schedule.tz)))) < _now()):
        await _start_run(client, deployment, "catch-up")


async def _watch_runs(client: PrefectClient, deployment: UUID) -> None:
    """Tell how runs end, and keep at most one waiting."""
    states = {
        run.id: run.state_name for run in await _due_runs(client, deployment) if run.state and run.state.is_final()
    }
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        with suppress(httpx.HTTPError):  # the server may come back
            runs = await _due_runs(client, deployment)
            for run in reversed(runs):
                is_news = states.get(run.id) != run.state_name
                if is_news and run.state and (run.state.is_running() or run.state.is_final()):
                    why = f": {run.state.message}" if run.state.is_failed() else ""
                    _say(f"{run.name} ({', '.join(run.tags) or 'by hand'}) {run.state_name}{why}")
            states |= {run.id: run.state_name for run in runs}
            for run in _waiting(runs)[1:]:
                if run.auto_scheduled:
                    await client.set_flow_run_state(run.id, Cancelled(message="a later run does the same"), force=True)


def _waiting(runs: list[FlowRun]) -> list[FlowRun]:
    return [run for run in runs if run.state and run.state.is_scheduled()]


async def _watch_inbox(client: PrefectClient, deployment: UUID, workspace: Workspace) -> None:
    """Start a run when whole new files are in the inbox."""
    settled = None
    while True:
        await asyncio.sleep(_POLL_SECONDS if is_local(workspace.inbox) else _SLOW_POLL_SECONDS)
        try:
            files = await asyncio.to_thread(listing, workspace)
            if files == settled or _waiting(await _due_runs(client, deployment)):
                continue
            whole, growing = await asyncio.to_thread(arrivals, workspace)
            digest = fingerprint([(str(path), files.get(path)) for path in whole])
            if whole and digest != read_json(workspace.state / _WATCHED):
                await _start_run(client, deployment, INBOX_TAG)
                write_json(workspace.state / _WATCHED, digest)
            settled = None if growing else files
        except Exception as error:  # S3, the disk or Prefect may come back, and the schedule must go on
            _say(f"the inbox could not be watched: {explain(error)}")
            await asyncio.sleep(_SLOW_POLL_SECONDS)


async def _watch_nights(workspace: Workspace) -> None:
    """Call the webhook for a night that crashed or never began, which cannot do so itself."""
    while True:
        await asyncio.sleep(_SLOW_POLL_SECONDS)
        fault = await asyncio.to_thread(attempt, lambda: call_webhook(workspace, None, [], missed_nights(workspace)))
        if fault:
            _say(fault.message if isinstance(fault, Failure) else fault)


async def serve(workspace: Workspace) -> None:
    schedule = workspace.settings.schedule
    # Workspaces that share a server each have a deployment.
    name = f"nightly-{fingerprint(str(workspace.home))[:8]}"
    runner = Runner(name, query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1, pause_on_shutdown=True)
    deployment = await runner.aadd_flow(
        nightly,
        name,
        schedule=Cron(schedule.cron, timezone=schedule.tz),
        paused=False,
        parameters={"home": str(workspace.home), "wait": True},
        description=f"The nightly flow of {workspace.home}",
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    async with get_client() as client:
        await _catch_up(client, deployment, workspace)
        duties = [runner.start(), _watch_runs(client, deployment), _watch_nights(workspace)]
        if schedule.watch_inbox:
            duties.append(_watch_inbox(client, deployment, workspace))
        _say(f"serving tickloom-nightly/{name}")
        ended, _ = await asyncio.wait([*map(asyncio.create_task, duties)], return_when=asyncio.FIRST_COMPLETED)
        for task in ended:
            task.result()


if __name__ == "__main__":
    try:
        with connected():
            asyncio.run(serve(Workspace.open(sys.argv[1])))
    except (KeyboardInterrupt, asyncio.CancelledError):
        pass
    except Exception as error:
        sys.exit(f"error: {explain(error)}")
