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

from tickloom.faults import explain
from tickloom.flows.connection import connected
from tickloom.flows.nightly import nightly
from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.fingerprint import fingerprint
from tickloom.tasks.inbox import arrivals, listing
from tickloom.workspace import Workspace

_POLL_SECONDS = 3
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


async def _watch(client: PrefectClient, deployment: UUID, workspace: Workspace) -> None:
    """Tell how runs end, keep at most one waiting, and start one when whole new files are in the inbox."""
    states = {
        run.id: run.state_name for run in await _due_runs(client, deployment) if run.state and run.state.is_final()
    }
    settled = None
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        with suppress(httpx.HTTPError):  # the server may come back
            runs = await _due_runs(client, deployment)
            changed = [run for run in reversed(runs) if run.state and states.get(run.id) != run.state_name]
            for run in changed:
                states[run.id] = run.state_name
                if run.state and (run.state.is_running() or run.state.is_final()):
                    why = f": {run.state.message}" if run.state.is_failed() else ""
                    _say(f"{run.name} ({', '.join(run.tags) or 'by hand'}) {run.state_name}{why}")
            waiting = [run for run in runs if run.state and run.state.is_scheduled()]
            superseded = [run for run in waiting[1:] if run.auto_scheduled]
            for run in superseded:
                await client.set_flow_run_state(run.id, Cancelled(message="a later run does the same"), force=True)
            if workspace.settings.schedule.watch_inbox and not waiting and (files := listing(workspace)) != settled:
                whole, growing = await asyncio.to_thread(arrivals, workspace)
                digest = fingerprint([(str(path), files.get(path)) for path in whole])
                if whole and digest != read_json(workspace.state / _WATCHED):
                    await _start_run(client, deployment, "inbox")
                    write_json(workspace.state / _WATCHED, digest)
                settled = None if growing else files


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
        watching = asyncio.create_task(_watch(client, deployment, workspace))
        _say(f"serving tickloom-nightly/{name}")
        running = asyncio.create_task(runner.start())
        for task in (await asyncio.wait([watching, running], return_when=asyncio.FIRST_COMPLETED))[0]:
            task.result()


if __name__ == "__main__":
    try:
        with connected():
            asyncio.run(serve(Workspace.open(sys.argv[1])))
    except (KeyboardInterrupt, asyncio.CancelledError):
        pass
    except Exception as error:
        sys.exit(f"error: {explain(error)}")
