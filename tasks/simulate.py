"""The simulate stage: raw files with known truth, days in parallel."""

from functools import partial
from pathlib import Path

from tickloom.faults import Failure
from tickloom.outcome import Outcome, counted
from tickloom.simulate.days import simulate_day
from tickloom.simulate.plan import Plan
from tickloom.tasks.runner import Runner


def simulate(runner: Runner, plan: Plan, folder: Path) -> Outcome:
    jobs = [partial(simulate_day, plan, day, folder) for day in plan.dates]
    results = runner.workers.here.map("Simulating days", jobs)
    events = sum(result for result in results if not isinstance(result, Failure))
    size = f"{counted(plan.symbols, 'symbol')} on {counted(plan.days, 'day')}"
    return Outcome(
        "simulate",
        [f"{events:,} simulated events of {size}, as {plan.feed} files in {folder}"],
        {"events": events, "folders": [str(folder)]},
        failures=[result.message for result in results if isinstance(result, Failure)],
    )
