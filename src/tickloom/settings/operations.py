"""The settings of how, when and where the flow runs."""

import datetime
import os
import re
from typing import Annotated

from pydantic import AfterValidator, Field

from tickloom.settings.base import NotNegative, Section, Zone


def _check_cron(text: str) -> str:
    from cronsim import CronSim, CronSimError

    try:
        CronSim(text, datetime.datetime(2000, 1, 1))
    except CronSimError as error:
        raise ValueError(f"{text!r} is not a cron line such as '0 2 * * *': {error}") from None
    return text


def _how_prefect_differs(fields: list[str]) -> str | None:
    """Prefect starts the nights, and Tickloom tells which were missed, so both must read a line alike."""
    from cronsim import CronSim

    if len(fields) != 5:
        return f"give five fields, without the seconds, as in {' '.join(fields[1:])!r}"
    day = fields[2]
    weekday = fields[4]
    if "LW" in day or "L" in weekday:
        return "it has no last weekday of a month"
    if "#" in weekday and (day != "*" or not all("#" in term for term in weekday.split(","))):
        return "a weekday with # cannot be mixed with other days"
    if "*" not in (day, weekday) and "*" in day + weekday:
        return "with both a day of the month and a weekday, list their values instead of * with a step"
    for place, name in enumerate(("minutes", "hours", "days", "months", "weekdays")):
        for term in fields[place].split(","):
            alone = " ".join(term if at == place else "*" for at in range(5))
            values = getattr(CronSim(alone, datetime.datetime(2000, 1, 1)), name)
            count = len({value % 7 for value in values}) if name == "weekdays" and "#" not in term else len(values)
            is_open_step = "/" in term and "-" not in term
            is_range = ("-" in term or "/" in term) and not term.startswith("*")
            if is_range and (count == 1 or (is_open_step and name == "weekdays")):
                return f"list the values of {term}"
    return None


def _address(*schemes: str) -> AfterValidator:
    """Fill in ``${NAME}`` from the environment, which keeps secrets out of the file. Errors never show the value."""

    def expand(name: re.Match[str]) -> str:
        if name[1] not in os.environ:
            raise ValueError(f"the environment has no {name[1]}")
        return os.environ[name[1]]

    def check(text: str) -> str:
        text = re.sub(r"\$\{(\w+)\}", expand, text)
        if text and schemes and not text.startswith(schemes):
            raise ValueError(f"it must start with {' or '.join(schemes)}")
        return text

    return AfterValidator(check)


_WEB = ("http://", "https://")


class RunSettings(Section):
    workers: Annotated[int, Field(ge=1)] | None = None
    retries: Annotated[int, Field(ge=0, le=10)] = 2
    retry_seconds: NotNegative = 10
    stage_minutes: Annotated[float, Field(gt=0, le=525_600)] = 720
    settle_seconds: NotNegative = 5
    cache: str = ""
    webhook: Annotated[str, _address(*_WEB), Field(repr=False)] = ""


class ScheduleSettings(Section):
    cron: Annotated[str, AfterValidator(_check_cron)] = "0 2 * * *"
    tz: Zone = "UTC"
    watch_inbox: bool = True

    @property
    def fault(self) -> str | None:
        """Say why it cannot be served. The workspace still opens, as it did when the line was accepted."""
        doubt = _how_prefect_differs(self.cron.upper().split())
        return doubt and f"schedule.cron: Prefect would not run {self.cron!r} when it says: {doubt}"


class MonitoringSettings(Section):
    """When ``status`` and the webhook warn. ``ignore`` has patterns such as ``NASDAQ:*`` or ``*:TWTR``."""

    missed_nights: bool = True
    late_minutes: NotNegative = 60
    quiet_days: Annotated[int, Field(ge=1)] = 2
    shrunk_to: Annotated[float, Field(ge=0, le=1)] = 0.25
    ignore: tuple[str, ...] = ()


_Kept = Annotated[int, Field(ge=1)] | None


class RetentionSettings(Section):
    """How many of the latest to keep. None keeps all."""

    model_versions: _Kept = None
    reports: _Kept = None
    run_logs: _Kept = None


class ServiceSettings(Section):
    """An empty address stands for the workspace's own. The ``pages`` are where a browser finds a server."""

    dask: Annotated[str, _address("tcp://", "tls://"), Field(repr=False)] = ""
    prefect: Annotated[str, _address(*_WEB), Field(repr=False)] = ""
    mlflow: Annotated[str, _address(*_WEB, "postgresql"), Field(repr=False)] = ""
    lake: Annotated[str, _address(), Field(repr=False)] = ""
    inbox: Annotated[str, _address(), Field(repr=False)] = ""
    mlflow_pages: Annotated[str, _address(*_WEB)] = ""
    prefect_pages: Annotated[str, _address(*_WEB)] = ""
