"""What users' programs and stored data rely on. ``contract.json`` may gain entries and must never lose one."""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
from pathlib import Path

import pytest

from tickloom.backtest import records
from tickloom.cli.parser import build_parser
from tickloom.review.server import make_app
from tickloom.settings import Settings
from tickloom.studies.registry import BUILT_IN
from tickloom.studies.strategies import find_strategy
from tickloom.workspace import Workspace

CONTRACT = json.loads(Path(__file__).with_name("contract.json").read_text())


def resolved(name):
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found


def commands():
    (chooser,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    flags = {
        name: [
            f"{flag}={choice}" if choice else flag
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
            for choice in action.choices or [None]
        ]
        for name, parser in chooser.choices.items()
    }
    flags["tune"] += [f"study={study.name}" for study in BUILT_IN if study.can_tune]
    return flags


def views(home):
    return dict(
        home.rows(
            "SELECT table_name, list(column_name || ' ' || data_type ORDER BY column_index) FROM duckdb_columns() "
            "WHERE schema_name = 'main' AND NOT internal GROUP BY ALL ORDER BY ALL"
        )
    )


def settings():
    schema = Settings.model_json_schema()
    return {section["title"]: list(section["properties"]) for section in (schema, *schema["$defs"].values())}


def arguments(name):
    found = resolved(name)
    found = getattr(found, "py_func", found)
    is_plain = inspect.isfunction(found) or inspect.ismethod(found)
    is_record = dataclasses.is_dataclass(found) or hasattr(found, "_fields")
    if isinstance(found, enum.EnumType):
        return list(found.__members__)
    return list(inspect.signature(found).parameters) if is_plain or is_record else []


def lost(section, present):
    return [
        (name, entry)
        for name, kept in CONTRACT[section].items()
        for entry in kept.split(", ")
        if entry not in ("", *present[name])
    ]


def test_commands_keep_their_flags():
    assert lost("commands", commands()) == []


def test_views_keep_their_columns(home):
    assert lost("views", views(home)) == []


def test_pages_keep_their_addresses():
    paths = make_app(None, None).openapi()["paths"]
    routes = {
        f"{method.upper()} {path}": [parameter["name"] for parameter in route.get("parameters", [])]
        for path, methods in paths.items()
        for method, route in methods.items()
    }
    assert lost("routes", routes) == []


def test_settings_keep_their_keys():
    assert lost("settings", settings()) == []


@pytest.mark.parametrize("name", CONTRACT["python"])
def test_public_names_keep_their_arguments(name):
    kept = CONTRACT["python"][name].split()
    assert arguments(name)[: len(kept)] == kept


def test_strategies_keep_their_parameters(home):
    workspace = Workspace.open(home.path)
    parameters = {name: find_strategy(workspace, name).spec.defaults for name in CONTRACT["strategies"]}
    assert lost("strategies", parameters) == []


def test_strategies_keep_what_they_can_read():
    assert lost("records", {name: getattr(records, name).names for name in CONTRACT["records"]}) == []


def test_a_stored_format_does_not_change_unnoticed():
    """A new version needs a migration, and a test that opens the old one."""
    assert {name: resolved(name) for name in CONTRACT["formats"]} == CONTRACT["formats"]


def test_named_queries_stay(home):
    assert set(CONTRACT["queries"].split()) <= {query["name"] for query in home.ok("sql", "--list")}
