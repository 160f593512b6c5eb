"""The public surface of the installed volbreak, as one line for each fact that users rely on.

It imports public names only, so that it does not depend on where the code is kept.
"""

import builtins
import inspect
import json
import tempfile
from importlib import import_module
from importlib.metadata import entry_points
from typing import Literal, get_args, get_origin

import click
import duckdb
import yaml
from click.testing import CliRunner
from pydantic import BaseModel

import volbreak

main = entry_points(group="console_scripts")["volbreak"].load()
FLOWS = {
    "pipeline": ("run_pipeline", "reprocess", "withdraw"),
    "rebuild": ("rebuild",),
    "study": ("study",),
}
PUBLIC_CLASSES = {*dir(builtins), *volbreak.__all__}
COLUMNS = """
    SELECT table_name, column_name, data_type FROM duckdb_columns()
    WHERE NOT internal AND coalesce(comment, '') NOT LIKE 'Internal%'
"""


def surface(home, checkout):
    """The facts. This version has run in ``home``, and its deployments are in ``checkout``."""
    return {
        *commands(),
        *json_keys(home / "landing"),
        *news_keys(home),
        *settings(settings_model()),
        *queries(home),
        *tables(home),
        *python_names(),
        *deployments(checkout),
    }


def commands():
    context = click.Context(main)
    for name in main.list_commands(context):
        parameters = main.get_command(context, name).params
        arguments = [p for p in parameters if isinstance(p, click.Argument)]
        required = [
            p.opts[0] if p not in arguments else "argument" for p in parameters if p.required
        ]
        yield f"command {name} requires {required}"
        for place, argument in enumerate(arguments):
            yield f"command {name} argument {place} takes {argument.nargs} values"
        for option in (p for p in parameters if p not in arguments):
            for flag in option.opts + option.secondary_opts:
                subject = f"command {name} {flag}"
                yield f"{subject} {'is a switch' if option.is_flag else 'takes a value'}"
                yield from (f"{subject} accepts {c}" for c in getattr(option.type, "choices", ()))
                if type(option.default) in (int, float, str):
                    yield f"{subject} defaults to {option.default!r}"


def json_keys(prices):
    for name in ("detect", "inspect"):
        answer = CliRunner().invoke(main, [name, str(prices), "--json", "--minutes", "15"])
        assert answer.exit_code == 0, (answer.exception, answer.stderr)
        first = json.loads(answer.stdout)[0]
        yield from (f"command {name} --json gives {key}" for key in first)
        for change in first.get("change_points", ()):
            yield from (f"command {name} --json gives change_points.{key}" for key in change)


def news_keys(home):
    flags = ["--home", str(home), "--json", "--since", "2000-01-01"]
    answer = CliRunner().invoke(main, ["news", *flags])
    for item in json.loads(answer.stdout) if answer.exit_code == 0 else ():
        yield from (f"command news --json gives {key}" for key in item)


def settings_model():
    """The model of volbreak.toml, wherever the commands have loaded it from."""
    models = [BaseModel]
    for model in models:
        if model.__name__ == "Settings" and model.__module__.startswith("volbreak."):
            return model
        models += model.__subclasses__()
    raise LookupError("volbreak has no model named Settings")


def settings(model, prefix=""):
    for name, field in model.model_fields.items():
        subject, kinds = f"setting {prefix}{name}", [field.annotation, *get_args(field.annotation)]
        if models := [kind for kind in kinds if isinstance(kind, type(BaseModel))]:
            yield from settings(models[0], f"{prefix}{name}.")
            continue
        yield f"{subject} " + ("is required" if field.is_required() else f"= {field.default!r}")
        for kind in (kind for kind in kinds if get_origin(kind) is Literal):
            yield from (f"{subject} accepts {value}" for value in get_args(kind))
        choices = (field.json_schema_extra or {}).get("enum", ())
        yield from (f"{subject} accepts {value}" for value in choices)


def queries(home):
    def sql(*arguments):
        answer = CliRunner().invoke(main, ["sql", *map(str, arguments), "--home", str(home)])
        assert answer.exit_code == 0, (answer.exception, answer.stderr)
        return answer.stdout

    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as db:
        for name in (row["query"] for row in json.loads(sql("--json"))):
            sql(name, "--parquet", f"{folder}/{name}.parquet")
            answer = db.read_parquet(f"{folder}/{name}.parquet")
            for column, kind in zip(answer.columns, answer.types, strict=True):
                yield f"query {name} gives {column} {kind}"


def tables(home):
    with duckdb.connect(home / "results.duckdb", read_only=True) as results:
        columns = results.sql(COLUMNS).fetchall()
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as warehouse:
        columns += warehouse.sql(
            f"{COLUMNS} AND table_name IN ('price_grid', 'raw_prices')"
        ).fetchall()
    yield from (f"table {table} has {column} {kind}" for table, column, kind in columns)


def python_names():
    for module in (volbreak, import_module("volbreak.figures")):
        for name in module.__all__:
            subject, thing = f"python {module.__name__}.{name}", getattr(module, name)
            yield subject
            if inspect.isclass(thing):
                bases = {base.__name__ for base in thing.__mro__[1:-1]}
                yield from (f"{subject} is a {base}" for base in bases & PUBLIC_CLASSES)
                parts = set(dir(thing)) - set(dir(Exception))
                yield from (f"{subject}.{part}" for part in parts if part[0] != "_")
                fields = getattr(thing, "__dataclass_fields__", ())
                yield from (f"{subject}.{field}" for field in fields)
            if inspect.isfunction(thing) or inspect.isfunction(thing.__init__):
                yield from signature(subject, thing)
    refusal = volbreak.RefusedFileError("prices.csv", "the cause")
    yield from (f"python volbreak.RefusedFileError.{name}" for name in vars(refusal))


def signature(subject, function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{subject} requires {[p.name for p in named if p.default is p.empty]}"
    for place, parameter in enumerate(parameters):
        if parameter not in named:
            yield f"{subject} takes any {parameter.kind.description} arguments"
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{subject} takes {parameter.name} in place {place}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{subject} takes {parameter.name} by name"
        if parameter.default is not parameter.empty:
            yield f"{subject} has {parameter.name} = {parameter.default!r}"


def deployments(checkout):
    for module, names in FLOWS.items():
        for name in names:
            flow = getattr(import_module(f"volbreak.flows.{module}"), name)
            subject = f"flow volbreak.flows.{module}:{name}"
            yield f"{subject} is named {flow.name}"
            yield from signature(subject, flow.fn)
    written = yaml.safe_load((checkout / "deployments" / "prefect.yaml").read_text("utf-8"))
    for deployment in written["deployments"]:
        subject = f"deployment {deployment['name']} of {deployment['entrypoint']}"
        yield f"{subject} runs in the pool {deployment['work_pool']['name']}"
        yield from (f"{subject} has {name} = {v}" for name, v in deployment["parameters"].items())
