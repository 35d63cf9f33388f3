"""The commands and their flags."""

import argparse
from pathlib import Path

import tickloom
from tickloom.cli import values
from tickloom.simulate.frauds import KINDS
from tickloom.simulate.plan import Plan
from tickloom.studies.registry import BUILT_IN
from tickloom.verdicts.record import DECISIONS

_ALERT_ID = "from the pages, or the view alerts or episodes_spoofing"
_REVIEW_PORT = "of the analyst's pages; 0 is any free one (default: 4300 if it is free)"
_YOURS = "one of yours, by its name or its .py file"
_STUDIES = f"{', '.join(study.name for study in BUILT_IN)}, or {_YOURS}"


def _add_common(parser: argparse.ArgumentParser, formats: tuple[str, ...] = ("text", "json")) -> None:
    # With no defaults here, these work before the command as well as after it.
    unset = argparse.SUPPRESS
    group = parser.add_argument_group("options of every command")
    group.add_argument(
        "--home", metavar="FOLDER", default=unset, help="workspace (default: $TICKLOOM_HOME, else ./tickloom-data)"
    )
    group.add_argument("--format", choices=formats, default=unset, help=f"of the output (default: {formats[0]})")
    group.add_argument(
        "-v", "--verbose", action="store_true", default=unset, help="show the libraries' logs and tracebacks"
    )


def _add_read_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what a file does not say")
    group.add_argument("--feed", help="the format, if it is not to be detected; or a .py file with your own reader")
    group.add_argument(
        "--mapping", metavar="NAME|FILE", help="a mapping of a table's columns: a shipped one, or a .toml file"
    )
    group.add_argument("--venue", help="the venue to file it under; or, of several that it names, the one to keep")
    group.add_argument(
        "--symbol",
        action="append",
        default=[],
        help="its symbol; or, of the symbols it names, one to keep (repeatable)",
    )
    group.add_argument("--date", type=values.date, help="its date, as YYYY-MM-DD")
    group.add_argument("--tz", help="the zone of its clock, such as America/New_York")
    group.add_argument("--encoding", type=values.encoding, help="its text encoding, such as cp1251")
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read dates such as 03/04/2021")
    group.add_argument(
        "--price-scale",
        type=values.factor,
        metavar="FACTOR",
        help="what turns its prices into natural units, such as 1e-9",
    )


def _add_score_options(parser: argparse.ArgumentParser) -> None:
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--order",
        action="append",
        type=values.whole_number(0),
        metavar="ID",
        help="score this order of the lake; --venue, --symbol and --date say which (repeatable)",
    )
    instead.add_argument("--follow", type=Path, metavar="FILE", help="score an order log as it grows, as JSON lines")
    group = parser.add_argument_group("with --follow")
    group.add_argument("--every", metavar="TIME", help="market time between scores, such as 100ms (default: 10s)")
    group.add_argument(
        "--idle", type=values.seconds, metavar="TIME", help="end after this long with nothing new, such as 5s"
    )
    group.add_argument("--model", metavar="URI", help="such as models:/NAME/1 (default: the champion)")
    _add_read_options(parser)


def _add_compare_options(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", required=True, metavar="STUDY", title="studies")
    spoofing = studies.add_parser("spoofing", help="the leaderboard, and what the study's settings change")
    spoofing.add_argument(
        "--part",
        action="append",
        default=[],
        metavar="NAME",
        help="models (default), history, validation, selection, ratios, weights, sides, windows or all (repeatable)",
    )
    spoofing.add_argument(
        "--days", type=values.whole_number(1), default=1, metavar="N", help="the last N test days (default: 1)"
    )
    anomaly = studies.add_parser("anomaly", help="the detectors, on injected frauds or on known cases")
    anomaly.add_argument(
        "--frauds",
        type=values.whole_number(1),
        default=50,
        metavar="N",
        help="of each kind for each symbol (default: 50)",
    )
    anomaly.add_argument(
        "--seeds", type=values.whole_number(1), default=1, metavar="N", help="inject and fit this often (default: 1)"
    )
    anomaly.add_argument(
        "--swap", action="store_true", help="learn from the last day's second half and test on its first, as a check"
    )
    anomaly.add_argument(
        "--known",
        type=Path,
        metavar="FILE",
        help="inject nothing, and look for the cases in this table of symbol and time",
    )
    anomaly.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read its dates such as 03/04/2021")
    fix = studies.add_parser("fix", help="every network on every set of inputs, and the classifier")
    for study in (spoofing, anomaly, fix):
        study.add_argument("--model", action="append", default=[], metavar="NAME", help="only this one (repeatable)")
        _add_common(study)


def _add_backtest_options(parser: argparse.ArgumentParser) -> None:
    names = "; ".join(", ".join(study.strategy_names) for study in BUILT_IN if study.strategy_names)
    parser.add_argument("strategy", metavar="STRATEGY", help=f"{names}; quoter; or a .py file")
    parser.add_argument("--study", metavar="STUDY", help=f"whose predictions the file's strategy reads: {_YOURS}")
    for flag, kind, metavar, meaning in (
        ("instrument", str, "VENUE:SYMBOL", "what to trade"),
        ("set", values.assignment, "NAME=NUMBER", "a parameter of the strategy"),
        ("fill-model", str, "NAME", "conservative, paper or queue; by default the first two"),
        ("latency", float, "TIMES", "a multiplier of every latency; by default 0, 1 and 3"),
    ):
        parser.add_argument(
            f"--{flag}", action="append", default=[], type=kind, metavar=metavar, help=f"{meaning} (repeatable)"
        )
    parser.add_argument(
        "--preset", metavar="NAME", help="latencies and fees where the settings give none, such as nyse-2019"
    )
    parser.add_argument("--from", dest="first", type=values.date, metavar="DATE", help="the first day")
    parser.add_argument("--to", dest="last", type=values.date, metavar="DATE", help="the last day")
    parser.add_argument("--name", help="store the result under this name, beside the strategy's own")


def _add_simulate_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="where to write (default: the workspace's inbox)")
    parser.add_argument(
        "--feed",
        choices=("lobster", "moex", "venues", "crosslisted", "fx"),
        default=Plan.feed,
        help="the format, or the kind of market (default: %(default)s)",
    )
    for name, least, meaning in (
        ("symbols", 1, "how many symbols"),
        ("days", 1, "how many weekdays"),
        ("events", 100, "about how many events for each symbol and day"),
        ("depth", 1, "levels in LOBSTER files"),
        ("followers", 1, "how many venues follow the leader"),
        ("dislocations", 0, "how many a cross-listed stock has in a day"),
        ("seed", 0, "the same seed gives the same files"),
    ):
        parser.add_argument(
            f"--{name}",
            type=values.whole_number(least),
            default=getattr(Plan, name),
            metavar="N",
            help=f"{meaning} (default: %(default)s)",
        )
    parser.add_argument(
        "--lag", type=values.seconds, default=Plan.lag, metavar="TIME", help="of the first follower (default: 20ms)"
    )
    parser.add_argument(
        "--drift", type=values.amount, default=Plan.drift, metavar="PIPS", help="to plant around each fix (default: 0)"
    )
    parser.add_argument(
        "--start", type=values.date, default=Plan.start, metavar="DATE", help="the first day (default: %(default)s)"
    )


def _add_verdict_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("alert_id", metavar="ALERT_ID", help=_ALERT_ID)
    parser.add_argument("verdict", choices=DECISIONS)
    parser.add_argument("--note", default="", metavar="TEXT", help="why")
    parser.add_argument("--reviewer", metavar="NAME", help="(default: $TICKLOOM_REVIEWER, else your login name)")
    parser.add_argument(
        "--order",
        dest="order_ids",
        action="append",
        type=values.whole_number(0),
        metavar="ID",
        help="confirm only this order of a spoof (repeatable; default: those that look false)",
    )
    parser.add_argument(
        "--at", type=values.time, metavar="TIME", help="when it was decided, in UTC, if that was earlier"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tickloom",
        description=tickloom.__doc__,
        epilog="built-in studies:\n" + "\n".join(f"    {study.name:<18}{study.summary}" for study in BUILT_IN),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tickloom {tickloom.__version__}")
    _add_common(parser)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, purpose: str, formats: tuple[str, ...] = ("text", "json")) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        _add_common(added, formats)
        return added

    command("demo", "simulate raw files and run the nightly flow on them")

    run = command("run", "run the nightly flow once: ingest, build, retrain, register, score, backtest, report")
    run.add_argument(
        "paths",
        nargs="*",
        metavar="PATH",
        help="files, folders or archives, here or on S3 (default: the workspace's inbox)",
    )
    run.add_argument("--study", action="append", default=[], metavar="STUDY", help=f"only {_STUDIES} (repeatable)")
    run.add_argument(
        "--from", dest="first", type=values.date, metavar="DATE", help="backfill: build and evaluate from this day"
    )
    run.add_argument("--to", dest="last", type=values.date, metavar="DATE", help="backfill up to this day")
    _add_read_options(run)

    serve = command("serve", "run the nightly flow on its schedule, and when files reach the inbox")

    ingest = command("ingest", "read raw files and flag lists into the lake")
    ingest.add_argument("paths", nargs="+", metavar="PATH", help="files, folders or archives, here or on S3")
    _add_read_options(ingest)

    inspect = command("inspect", "show how raw files would be read, and store nothing")
    inspect.add_argument("paths", nargs="+", metavar="PATH", help="files, folders or archives, here or on S3")
    inspect.add_argument("--all", action="store_true", help="read every file to its end, not only the start of a few")
    inspect.add_argument("--draft", action="store_true", help="print only a mapping to edit, for the first file")
    _add_read_options(inspect)

    forget = command("forget", "take what raw files gave, or what a study of yours has stored, out of the lake")
    forget.add_argument("paths", nargs="+", metavar="PATH", help="files or folders, which need not exist")

    build = command("build", "build quotes, trades, books and features of stale partitions")
    build.add_argument("--depth", type=values.whole_number(1), metavar="N", help="levels of the books table")
    build.add_argument(
        "--table", action="append", default=[], metavar="NAME", help="build only this table (repeatable)"
    )
    build.add_argument("--study", action="append", default=[], metavar="STUDY", help="only its tables (repeatable)")
    build.add_argument("--every", metavar="event|10s", help="a books row after every event, or at this interval")

    sql = command("sql", "query the views with DuckDB", ("table", "csv", "json"))
    instead = sql.add_mutually_exclusive_group()
    instead.add_argument(
        "query", nargs="?", metavar="QUERY", help="SQL or a query's name; with none, standard input or a prompt"
    )
    instead.add_argument("--list", action="store_true", help="list the views and the named queries")
    instead.add_argument("--describe", metavar="VIEW", help="list a view's columns with their meanings")
    instead.add_argument("--views", action="store_true", help="print the SQL that makes the views in plain DuckDB")
    sql.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a value for $NAME (repeatable)")
    sql.add_argument("--out", type=Path, metavar="FILE", help="write here; .csv, .json and .parquet set the format")

    train = command("train", "evaluate a study walk-forward, then retrain and register its model")
    train.add_argument("study", metavar="STUDY", help=_STUDIES)
    train.add_argument(
        "--shuffle-labels", action="store_true", help="a control run on shuffled labels; registers nothing"
    )

    score = command("score", "apply a study's registered model to data later than its training")
    score.add_argument("study", metavar="STUDY", help=_STUDIES)
    _add_score_options(score)

    compare = command("compare", "rank a study's models beside their baselines; nothing is registered")
    _add_compare_options(compare)

    inject = command("inject", "write the lake's days of orders again as raw files, with frauds put in and listed")
    inject.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="where to write")
    inject.add_argument("--symbol", action="append", default=[], help="only this symbol (repeatable)")
    inject.add_argument("--date", type=values.date, help="only this date")
    inject.add_argument(
        "--frauds", type=values.whole_number(1), default=15, metavar="N", help="of each kind in a day (default: 15)"
    )
    inject.add_argument("--kind", action="append", default=[], choices=KINDS, help="only this kind (repeatable)")
    inject.add_argument("--seed", type=values.whole_number(0), default=0, metavar="N", help="(default: 0)")

    tune = command("tune", "search a study's parameters on data before the test period; another call resumes")
    tunable = ", ".join(study.name for study in BUILT_IN if study.can_tune)
    tune.add_argument("study", metavar="STUDY", help=f"{tunable}, or {_YOURS}")
    tune.add_argument(
        "--budget", type=values.seconds, default="5min", metavar="TIME", help="for each venue (default: 5min)"
    )
    tune.add_argument(
        "--trials", type=values.whole_number(1), metavar="N", help="stop when each model has had this many"
    )
    tune.add_argument(
        "--model",
        action="append",
        default=[],
        metavar="NAME",
        help="tune this, not those of the settings (repeatable)",
    )

    leadlag = command("leadlag", "estimate by how much one instrument leads another, or all venues of a symbol")
    leadlag.add_argument("first", metavar="VENUE:SYMBOL|SYMBOL")
    leadlag.add_argument("second", nargs="?", metavar="VENUE:SYMBOL")
    leadlag.add_argument("--max-lag", type=values.seconds, default="1s", metavar="TIME", help="(default: 1s)")
    leadlag.add_argument(
        "--step", type=values.seconds, default="10ms", metavar="TIME", help="between lags (default: 10ms)"
    )
    leadlag.add_argument("--date", type=values.date, help="only this date")
    leadlag.add_argument(
        "--start", type=values.clock, metavar="TIME", help="only from this time of each day, such as 09:05"
    )
    leadlag.add_argument("--end", type=values.clock, metavar="TIME", help="only until this time of each day")
    leadlag.add_argument("--tz", metavar="ZONE", help="of those times (default: the first venue's)")

    _add_backtest_options(command("backtest", "replay a strategy with latency, queues and fees"))

    schedule = command("fix-schedule", "print when to trade an amount against the fix")
    schedule.add_argument("pair", metavar="VENUE:SYMBOL", help="or only the symbol, if one venue has it")
    schedule.add_argument("--side", choices=("buy", "sell"), required=True)
    schedule.add_argument("--amount", type=values.amount, required=True, help="of the first currency, such as 50m")
    schedule.add_argument("--date", type=values.date, help="(default: the weekday after the last fix)")
    schedule.add_argument(
        "--risk-aversion", type=values.amount, metavar="N", help="pips of cost for a squared pip of risk"
    )
    schedule.add_argument(
        "--every", type=values.seconds, default="10s", metavar="TIME", help="for a row (default: 10s)"
    )
    schedule.add_argument(
        "--at", type=values.clock, metavar="TIME", help="plan again from the champion's forecast at this time"
    )
    schedule.add_argument("--done", type=values.amount, default=0.0, metavar="AMOUNT", help="what was traded by then")

    rollback = command("rollback", "make the champion before the present one champion again")
    rollback.add_argument("model", metavar="MODEL", help="a registered model's name, or a study that has one")
    rollback.add_argument("--to", type=values.whole_number(1), metavar="VERSION", help="this version instead")

    command("report", "write the HTML report again")
    command("studies", "list the built-in studies and yours, and the faults in your files")
    status = command("status", "show what is fresh, stale or failed, and what did not run or come")
    status.add_argument(
        "--check", action="store_true", help="show only troubles, post new ones to the webhook, and exit with 1 if any"
    )

    review = command("review", "serve and open the analyst's pages: the alerts, the book at any moment, last night")
    review.add_argument("--port", type=values.whole_number(0), metavar="PORT", help=_REVIEW_PORT)
    review.add_argument("--no-open", action="store_true", help="only print their address")
    _add_verdict_options(command("verdict", "record a decision on an alert or a spoofing episode"))
    case = command("case", "export an alert with its verdicts and its events as one HTML file")
    case.add_argument("alert_id", metavar="ALERT_ID", help=_ALERT_ID)
    case.add_argument(
        "--out", type=Path, metavar="FILE", help="a .csv gets the events alone (default: case-ALERT_ID.html)"
    )

    ui = command("ui", "serve and open the analyst's pages, and those of MLflow and Prefect")
    ui.add_argument("--review-port", type=values.whole_number(0), metavar="PORT", help=_REVIEW_PORT)
    ui.add_argument(
        "--mlflow-port", type=values.whole_number(1), default=5000, metavar="PORT", help="(default: %(default)s)"
    )
    ui.add_argument("--no-open", action="store_true", help="only print their addresses")
    for server in (serve, ui):
        server.add_argument(
            "--prefect-port", type=values.whole_number(1), default=4200, metavar="PORT", help="(default: 4200)"
        )

    _add_simulate_options(command("simulate", "write raw files with known truth"))
    return parser
