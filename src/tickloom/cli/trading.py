"""``tickloom leadlag`` and ``tickloom backtest``."""

from argparse import Namespace

from tickloom.cli.output import finish, print_json
from tickloom.cli.pipeline import working
from tickloom.errors import UsageError
from tickloom.settings import BacktestSettings, ExecutionSettings, split_instrument, validate
from tickloom.tasks.studies import build_for, select_studies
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
    from tickloom.tasks.leadlag.estimate import estimate_pair, estimate_symbol, lines_of

    max_lag, step = round(call.max_lag * 1e9), round(call.step * 1e9)
    if not 1 <= max_lag // step <= _MAX_LAGS:
        raise UsageError(f"--max-lag must be 1 to {_MAX_LAGS:,} times --step")
    names = call.second and _instruments([call.first, call.second])
    with working(workspace) as workers:
        built = build_for(workspace, [], workers, only=_TABLES)
        if built.failures:
            return finish([built], call.format)
        if not names:
            return finish([estimate_symbol(workspace, call.first, lag_grid(max_lag, step), call.date)], call.format)
        facts = estimate_pair(workspace, (names[0], names[1]), lag_grid(max_lag, step), call.date)
    if call.format == "json":
        print_json(facts)
    else:
        print(*lines_of([facts]), sep="\n")
    return 0


def backtest(workspace: Workspace, call: Namespace) -> int:
    from tickloom.backtest.costs import ANY_VENUE
    from tickloom.backtest.strategy import with_overrides
    from tickloom.tasks.backtest.catalog import OF_STUDY, backtest_all, find_strategy
    from tickloom.tasks.backtest.plan import Request
    from tickloom.tasks.report import report

    if call.strategy == "fix":
        return _replay_fix(workspace, call)
    name, family = find_strategy(call.strategy)
    values = workspace.settings.backtest.model_dump()
    values |= {
        key: own for key, own in (("fill_models", call.fill_model), ("latency_multipliers", call.latency)) if own
    }
    if call.preset:
        values["venues"][ANY_VENUE] = values["venues"].get(ANY_VENUE, {}) | {"preset": call.preset}
    parameters = with_overrides(name, family.defaults, workspace.settings.strategies.get(name, {}) | dict(call.set))
    instruments = tuple(dict.fromkeys(_instruments(call.instrument)))
    request = Request(validate(BacktestSettings, values, "backtest"), parameters, instruments, call.first, call.last)
    with working(workspace) as workers:
        studies = select_studies([study for study, families in OF_STUDY.items() if name in families] or ["leadlag"])
        outcomes = [build_for(workspace, studies, workers, only=(*_TABLES, *studies[0].joint_tables))]
        if outcomes[0].failures:
            return finish(outcomes, call.format)
        outcomes += [own.train(workspace, workers) for own in (select_studies([family.study]) if family.study else ())]
        done = backtest_all(workspace, workers, {call.name or name: family}, request)
        if done.facts["strategies"][0]["status"] == "skipped":
            done.failures, done.summary = [f"cannot backtest {name}: {done.facts['strategies'][0]['reason']}"], []
        return finish([*outcomes, done, report(workspace)], call.format)


def _execution(workspace: Workspace, given: dict[str, float | None]) -> ExecutionSettings:
    changes = {key: value for key, value in given.items() if value is not None}
    return validate(ExecutionSettings, workspace.settings.fix.execution.model_dump() | changes, "fix")


def _replay_fix(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.fix.replay import replay
    from tickloom.tasks.report import report

    if call.fill_model or call.latency or call.preset or call.first or call.last or call.name or call.instrument[1:]:
        raise UsageError("the fix is replayed at recorded quotes, and takes only --set and one --instrument")
    (study,), settings = select_studies(["fix"]), _execution(workspace, dict(call.set))
    with working(workspace) as workers:
        outcomes = [build_for(workspace, [study], workers), study.train(workspace, workers)]
        done = replay(workspace, workers, settings, *call.instrument)
        if all(own["status"] == "skipped" for own in done.facts["strategies"]):
            done.failures, done.summary = [f"cannot backtest fix: {'; '.join(done.summary)}"], []
        return finish([*outcomes, done, report(workspace)], call.format)


def fix_schedule(workspace: Workspace, call: Namespace) -> int:
    from tickloom.lake.codes import BUY, SELL
    from tickloom.tasks.fix.schedule import Order, schedule

    if call.done and not call.at:
        raise UsageError("--done goes with --at")
    settings = _execution(workspace, {"amount": call.amount, "risk_aversion": call.risk_aversion})
    order = Order(
        call.pair,
        BUY if call.side == "buy" else SELL,
        settings,
        call.date,
        max(1, round(call.every)),
        call.at,
        call.done,
    )
    return finish([schedule(workspace, order)], call.format)
