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
    webhook: Annotated[str, _address(*_WEB), Field(repr=False)] = ""


class ScheduleSettings(Section):
    cron: Annotated[str, AfterValidator(_check_cron)] = "0 2 * * *"
    tz: Zone = "UTC"
    watch_inbox: bool = True


class ServiceSettings(Section):
    """An empty address stands for the workspace's own."""

    dask: Annotated[str, _address("tcp://", "tls://"), Field(repr=False)] = ""
    prefect: Annotated[str, _address(*_WEB), Field(repr=False)] = ""
    mlflow: Annotated[str, _address(*_WEB, "postgresql"), Field(repr=False)] = ""
    lake: Annotated[str, _address(), Field(repr=False)] = ""
