"""What all settings are made of, and reading them from TOML."""

import codecs
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from tickloom.errors import UsageError, suggest
from tickloom.venues import HOUR, MINUTE, SECOND

_UNITS = {"us": 1000, "ms": SECOND // 1000, "s": SECOND, "m": MINUTE, "min": MINUTE, "h": HOUR}


def parse_duration(text: str) -> int:
    """Convert a duration such as ``500ms``, ``10s`` or ``1min`` to nanoseconds."""
    match = re.fullmatch(r"(\d{1,9})(us|ms|s|min|m|h)", text)
    if not match or not int(match[1]):
        raise ValueError(f"{text!r} is not a duration such as 500ms, 10s, 1min or 1h")
    return int(match[1]) * _UNITS[match[2]]


def check_zone(name: str) -> str:
    """Return a time zone's name, or say why it is not one."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, available_timezones())
        hint = hint if hint.startswith("did") else "use a name such as America/New_York or UTC"
        raise ValueError(f"unknown time zone {name!r}; {hint}") from None
    return name


def check_every(text: str) -> str:
    """Return ``event`` or a duration unchanged, or say why it is neither."""
    if text != "event":
        parse_duration(text)
    return text


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Zone = Annotated[str, AfterValidator(check_zone)]


class Section(BaseModel):
    """A table of a TOML file, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return values


def check_model(name: str, known: Sequence[str]) -> str:
    """Return a model's name, or say why it is not one."""
    if name not in known:
        raise ValueError(f"unknown model {name!r}; {suggest(name, known)}")
    return name


def split_instrument(text: str) -> tuple[str, str]:
    """Return the venue and the symbol of ``VENUE:SYMBOL``."""
    venue, _, symbol = text.partition(":")
    if not (venue and symbol):
        raise ValueError(f"{text!r} is not an instrument such as NASDAQ:AAPL")
    return venue, symbol


InstrumentName = Annotated[str, AfterValidator(lambda text: ":".join(split_instrument(text)))]


Instruments = Annotated[
    tuple[InstrumentName, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


AnySection = TypeVar("AnySection", bound=Section)


def validate(kind: type[AnySection], values: dict[str, Any], source: str) -> AnySection:
    """Build a section, naming the source, key and cause of each wrong value."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            cause = problem["msg"].removeprefix("Value error, ")
            if problem["type"] != "value_error" and not isinstance(problem["input"], dict):
                cause += f", not {problem['input']!r}"
            problems.append(": ".join(filter(None, (source, ".".join(map(str, problem["loc"])), cause))))
        raise UsageError("\n".join(problems)) from None


def load_toml(kind: type[AnySection], path: Path) -> AnySection:
    """Read a TOML file as a section."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return validate(kind, tomllib.loads(raw.decode(encoding)), str(path))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}: line {line}: not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}") from None
