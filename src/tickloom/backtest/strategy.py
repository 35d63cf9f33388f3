"""A strategy as the simulation runs it, and loading one from a user's file."""

import ast
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np

from tickloom.backtest import records
from tickloom.backtest.records import Market
from tickloom.code.syntax import read_syntax
from tickloom.compiled import Floats, layout
from tickloom.errors import TickloomError, UsageError, suggest


@dataclass(frozen=True)
class Strategy:
    """``decide`` takes the Market at each event. Its ``memory`` starts as given."""

    decide: Callable[[Market], None]
    parameters: Floats = field(default_factory=lambda: np.empty(0))
    memory: Floats = field(default_factory=lambda: np.empty(0))
    is_compiled: bool = True
    file: "StrategyFile | None" = None


def new_market(instruments: int, parameters: Floats, memory: Floats) -> Market:
    """Allocate what a strategy can reach, with copies of its parameters and memory."""
    requests = 256 + 8 * instruments  # that one decision can make
    desk = np.zeros(1, records.DESK)
    event = np.zeros(1, records.EVENT)
    tops = np.zeros(instruments, records.TOP)
    tickets = np.zeros(2 * records.TICKETS_KEPT + 1, records.TICKET)
    return Market(desk, event, tops, tickets, np.zeros(requests, records.REQUEST), parameters.copy(), memory.copy())


@cache
def decision_type() -> Any:
    """Return the Numba signature of a compiled ``decide``."""
    return numba.void(numba.typeof(new_market(1, np.empty(0), np.empty(0))))


def with_overrides(name: str, defaults: Mapping[str, float], given: Mapping[str, float]) -> dict[str, float]:
    """Return a strategy's parameters with the given values in place of the defaults. Refuse an unknown one."""
    if unknown := given.keys() - defaults.keys():
        key = min(unknown)
        hint = suggest(key, defaults) if defaults else "it has none"
        raise UsageError(f"the strategy {name} has no parameter {key!r}; {hint}")
    return {**defaults, **given}


@dataclass(frozen=True)
class StrategyFile:
    """A file with ``decide(market, event, parameters, memory)``, and perhaps PARAMETERS, MEMORY, COMPILED, STUDY."""

    path: Path

    @cached_property
    def content(self) -> bytes:
        """Once read, it travels with the job to a worker that does not have the file."""
        if not self.path.is_file():
            raise UsageError(f"{self.path}: no such file")
        return self.path.read_bytes()

    def names(self) -> dict[str, Any]:
        """Run the file anew, so that no state outlives a day."""
        content = self.content
        module = types.ModuleType("<run_path>")
        module.__file__ = str(self.path)
        names = vars(module)
        sys.modules[module.__name__] = module  # where a dataclass looks for its module
        try:
            exec(compile(content, self.path, "exec"), names)
        except Exception as error:
            raise self.blame(error) from None
        finally:
            sys.modules.pop(module.__name__, None)
        if not callable(names.get("decide")):
            raise UsageError(f"{self.path}: it defines no decide(market, event, parameters, memory)")
        return names

    def defaults(self) -> dict[str, float]:
        """Return the file's PARAMETERS."""
        try:
            return {str(name): float(value) for name, value in self.names().get("PARAMETERS", {}).items()}
        except (AttributeError, TypeError, ValueError):
            raise UsageError(f"{self.path}: PARAMETERS must be a dict of numbers") from None

    def rests(self) -> bool:
        """Say whether it imports an order that can rest."""
        return not {"limit_order", "stop_limit_order"}.isdisjoint(self.names())

    def study(self) -> str | None:
        """Return the study that its STUDY names."""
        study = self.names().get("STUDY")
        if not isinstance(study, str | None):
            raise UsageError(f"{self.path}: STUDY must be a study's name, or the path of its file")
        return study

    def reads_predictions(self) -> bool:
        """Say whether it wakes for them, or reads them from ``top(...)``."""
        attributes = read_syntax(ast.parse(self.content)).attributes
        attributes -= {*self.defaults(), *self.names().get("MEMORY", ())}
        return not attributes.isdisjoint(("PREDICTION", "prediction", "prediction_ts"))

    def strategy(self, parameters: Mapping[str, float], instruments: int) -> Strategy:
        """Make the strategy for a run on this many instruments, compiled unless the file says otherwise."""
        names = self.names()
        fields = tuple(names.get("MEMORY", ())) or ("unused",)
        values = dict(parameters) or {"unused": 0.0}
        numbers = np.array([*values.values()], np.float64)
        memory = np.zeros(instruments * len(fields))
        if names.get("COMPILED", True):
            decide = _compiled(self, self.content, tuple(values), fields)
            return Strategy(decide, numbers, memory, file=self)
        return Strategy(_plain(names["decide"], tuple(values), fields), numbers, memory, is_compiled=False, file=self)

    def blame(self, error: Exception) -> TickloomError:
        """Turn an exception of the user's code into an error that names the file and, if known, the line."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
        place = f"line {lines[-1]}: " if lines else ""
        return TickloomError(f"{self.path}: {place}{type(error).__name__}: {error}")


@cache
def _compiled(file: StrategyFile, content: bytes, parameters: Sequence[str], fields: Sequence[str]) -> Any:
    parameter_type = layout("", " ".join(parameters))
    memory_type = layout("", " ".join(fields))
    user_decide = file.names()["decide"]
    user_decide = numba.njit(boundscheck=True, forceinline=True)(getattr(user_decide, "py_func", user_decide))

    def decide(market: Market) -> None:
        user_decide(market, market.event[0], market.parameters.view(parameter_type)[0], market.memory.view(memory_type))

    try:
        return numba.njit(decision_type(), _nrt=False)(decide)
    except KeyError as error:
        raise TickloomError(f"{file.path}: it reads the field {error}, which does not exist") from None
    except numba.core.errors.NumbaError as error:
        lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith(("Failed in", "Dur"))]
        cause = " ".join(line.strip() for line in lines[:2])
        raise TickloomError(
            f"{file.path}: Numba cannot compile it: {cause} Set COMPILED = False for plain Python"
        ) from None


def _plain(user_decide: Any, parameters: Sequence[str], fields: Sequence[str]) -> Callable[[Market], None]:
    parameter_type = np.dtype((np.record, layout("", " ".join(parameters))))
    memory_type = np.dtype((np.record, layout("", " ".join(fields))))
    event_type = np.dtype((np.record, records.EVENT))

    def decide(market: Market) -> None:
        event = market.event.view(event_type)[0]
        values = market.parameters.view(parameter_type)[0]
        user_decide(market, event, values, market.memory.view(memory_type))

    return decide
