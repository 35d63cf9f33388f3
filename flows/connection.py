"""This process as a client of Prefect's server."""

from collections.abc import Iterator
from contextlib import contextmanager

from prefect import get_client
from prefect.context import SettingsContext, get_settings_context
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import Settings

from tickloom.errors import TickloomError

_DRAIN_SECONDS = 30


@contextmanager
def connected() -> Iterator[None]:
    """Use the server in ``PREFECT_API_URL``. At the end, send it what is still queued, since it may then stop."""
    # Prefect read the environment when it was imported, which may have been for an earlier server.
    with SettingsContext(profile=get_settings_context().profile, settings=Settings()):
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise TickloomError(f"the Prefect server at {client.api_url} does not answer ({type(error).__name__})")
        try:
            yield
        finally:
            APILogWorker.drain_all(timeout=_DRAIN_SECONDS)
            EventsWorker.drain_all(timeout=_DRAIN_SECONDS)
