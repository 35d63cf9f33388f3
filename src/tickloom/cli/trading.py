"""``tickloom leadlag``, ``tickloom backtest`` and ``tickloom fix-schedule``."""

from argparse import Namespace
from functools import partial

from tickloom.cli.common import checked_tz, working
from tickloom.cli.output import finish, print_json
from tickloom.errors import UsageError
from tickloom.outcome import Outcome
from tickloom.settings import BacktestSettings, ExecutionSettings, split_instrument, validate
from tickloom.studies.finding import find_studies
from tickloom.tasks.build import build_for, build_only
from tickloom.workspace import Workspace

_MAX_LAGS = 10_000
_TABLES = ("quotes", "trades")


def _instruments(names: list[str]) -> tuple[str, ...]:
    try:
        return tuple(":".join(split_instrument(name)) for name in names)
    except ValueError as error:
        raise UsageError(str(error)) from None


def leadlag(workspace: Workspace, call: Namespace) -> int:
    from tickloom.features.leadlag.correlation import lag_grid
    from tickloom.studies.leadlag.estimate import Scope, estimate_pair, estimate_symbol

    max_lag = round(call.max_lag * 1e9)
    step = round(call.step * 1e9)
    if not 1 <= max_lag // step <= _MAX_LAGS:
        raise UsageError(f"--max-lag must be 1 to {_MAX_LAGS:,} times --step")
    scope = Scope(lag_grid(max_lag, step), call.date, call.start, call.end, checked_tz(call.tz))
    names = call.second and _instruments([call.first, call.second])
    with working(workspace) as runner:
        built = build_only(runner, [], _TABLES)
        if built.failures:
            return finish([built], call.format)
        if not names:
            return finish([estimate_symbol(workspace, call.first, scope)], call.format)
        outcome = estimate_pair(workspace, (names[0], names[1]), scope)
    if call.format == "json":
        print_json(outcome.facts)
    else:
        print(*outcome.summary, sep="\n")
    return 0


def backtest(workspace: Workspace, call: Namespace) -> int:
    from tickloom.backtest.plan import Request
    from tickloom.backtest.strategy import with_overrides
    from tickloom.studies.strategies import find_strategy
    from tickloom.tasks.backtest import backtest_all
    from tickloom.tasks.report import report
    from tickloom.tasks.training import train

    if call.strategy == "fix":
        return _replay_fix(workspace, call)
    found = find_strategy(workspace, call.strategy, call.study)
    given = workspace.settings.strategies.get(found.name, {}) | dict(call.set)
    parameters = with_overrides(found.name, found.spec.defaults, given)
    instruments = tuple(dict.fromkeys(_instruments(call.instrument)))
    request = Request(_backtest_settings(workspace, call), parameters, instruments, call.first, call.last)
    with working(workspace) as runner:
        if found.owner and found.spec.study:
            outcomes = [build_for(runner, found.registry)[0]]
        elif found.owner:
            outcomes = [build_only(runner, [found.owner], (*_TABLES, *found.owner.joint_tables))]
        else:
            outcomes = [build_only(runner, [], _TABLES)]
        if outcomes[0].failures:
            return finish(outcomes, call.format)
        if found.owner and found.spec.study:
            outcomes.append(train(runner, found.owner))
            if outcomes[-1].failures:  # what is stored is of an earlier model
                return finish(outcomes, call.format)
        done = backtest_all(runner, {call.name or found.name: found.spec}, request)
        if done.is_all_skipped:
            _fail(done, f"cannot backtest {found.name}: {done.statuses[0].reason}")
        return finish([*outcomes, done, report(workspace, found.registry)], call.format)


def _fail(outcome: Outcome, message: str) -> None:
    outcome.failures = [message]
    outcome.summary = []


def _backtest_settings(workspace: Workspace, call: Namespace) -> BacktestSettings:
    from tickloom.backtest.costs import ANY_VENUE

    values = workspace.settings.backtest.model_dump()
    if call.fill_model:
        values["fill_models"] = call.fill_model
    if call.latency:
        values["latency_multipliers"] = call.latency
    if call.preset:
        values["venues"][ANY_VENUE] = values["venues"].get(ANY_VENUE, {}) | {"preset": call.preset}
    return validate(BacktestSettings, values, "backtest")


def _execution(workspace: Workspace, given: dict[str, float | None]) -> ExecutionSettings:
    changes = {key: value for key, value in given.items() if value is not None}
    return validate(ExecutionSettings, workspace.settings.fix.execution.model_dump() | changes, "fix")


def _replay_fix(workspace: Workspace, call: Namespace) -> int:
    from tickloom.studies.fix.replay import replay
    from tickloom.tasks.report import report
    from tickloom.tasks.training import train

    unused = call.fill_model, call.latency, call.preset, call.first, call.last, call.name, call.study
    if any(unused) or len(call.instrument) > 1:
        raise UsageError("the fix is replayed at recorded quotes, and takes only --set and one --instrument")
    settings = _execution(workspace, dict(call.set))
    registry = find_studies(workspace, ["fix"])
    with working(workspace) as runner:
        outcomes = [build_for(runner, registry)[0], train(runner, registry.studies["fix"])]
        done = replay(workspace, runner, settings, *call.instrument)
        if done.is_all_skipped:
            _fail(done, f"cannot backtest fix: {'; '.join(done.summary)}")
        return finish([*outcomes, done, report(workspace, registry)], call.format)


def fix_schedule(workspace: Workspace, call: Namespace) -> int:
    from tickloom.lake.codes import BUY, SELL
    from tickloom.studies.fix.schedule import Order, schedule
    from tickloom.tasks.promotion import in_use

    if call.done and not call.at:
        raise UsageError("--done goes with --at")
    settings = _execution(workspace, {"amount": call.amount, "risk_aversion": call.risk_aversion})
    side = BUY if call.side == "buy" else SELL
    order = Order(call.pair, side, settings, call.date, max(1, round(call.every)), call.at, call.done)
    return finish([schedule(workspace, order, partial(in_use, workspace))], call.format)
