"""The simulate stage: raw files with known truth, days in parallel."""

from pathlib import Path

from tickloom.simulate.days import simulate_day
from tickloom.simulate.plan import Plan
from tickloom.tasks.faults import Failure
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.workers import Workers


def simulate(plan: Plan, folder: Path, workers: Workers) -> Outcome:
    results = workers.map("Simulating days", simulate_day, [(plan, day, folder) for day in plan.dates])
    events = sum(result for result in results if not isinstance(result, Failure))
    size = f"{counted(plan.symbols, 'symbol')} on {counted(plan.days, 'day')}"
    return Outcome(
        "simulate",
        [f"{events:,} simulated events of {size}, as {plan.feed} files in {folder}"],
        {"events": events, "folders": [str(folder)]},
        failures=[result.message for result in results if isinstance(result, Failure)],
    )
