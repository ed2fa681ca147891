"""Fills the tables of docs/reference/ from the code. `make docs` runs it, and a test holds that they are current.

A page asks for one with `<!-- generated: NAME -->` and `<!-- end -->`, where NAME is a function marked `@block`.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

from core.results.metrics import METRICS
from core.results.reasons import REASONS
from dest_agent.alerts.settings import WebhookConfig
from dest_agent.config import DestConfig
from dest_agent.http.app import create_app
from dest_agent.http.metrics import HELP
from dest_agent.incidents.windows import WindowConfig
from dest_agent.link_config import LinkConfig
from rrcal.cli import app
from rrcal.cli.input_options import FLAGS

PAGES = sorted((Path(__file__).parent / "reference").glob("*.md"))
BLOCKS: dict[str, Callable[[], str]] = {}


def block(make: Callable[[], str]) -> Callable[[], str]:
    BLOCKS[make.__name__] = make
    return make


def filled(page: str) -> str:
    place = r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)"
    return re.sub(place, lambda found: f"{found[1]}{BLOCKS[found[2]]()}\n{found[3]}", page, flags=re.DOTALL)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) for row in (headings, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---" * len(headings) + "|", *(f"| {line} |" for line in lines[1:])])


def code(*names: str | None) -> str:
    return ", ".join(f"`{name}`" for name in names if name)


@cache
def contexts() -> dict[str, Any]:
    """By its words, as in "rrcal pattern add", each command that is not a group."""

    def under(command: Any, name: str, parent: Any) -> Iterator[Any]:
        context = command.context_class(command, parent, name, **command.context_settings)
        if not hasattr(command, "commands"):
            yield context
        for child_name, child in getattr(command, "commands", {}).items():
            yield from under(child, child_name, context)

    return {each.command_path: each for each in under(typer.main.get_command(app), "rrcal", None)}


@cache
def flags() -> dict[str, list[str]]:
    return {
        name: [flag for param in context.command.params for flag in _flags_of(param)]
        for name, context in contexts().items()
    }


def _flags_of(param: Any) -> list[str]:
    return [name for name in (*param.opts, *param.secondary_opts) if name.startswith("-")]


def _input_key(param: Any) -> str | None:
    key = re.sub(r"^(source|processed)_", "", param.name)
    return key if key in FLAGS else None


def _option_row(param: Any, context: Any) -> tuple[str, str]:
    usage, words = param.get_help_record(context)
    if context.auto_envvar_prefix and _flags_of(param):  # said once for the whole command
        words = re.sub(rf"env var: RRCAL_{param.name.upper()}\b(; )?", "", words).removesuffix("[]")
    return code(usage if _flags_of(param) else usage.partition(" <")[0]), words


def _command(name: str, context: Any) -> Iterator[str]:
    command = context.command
    usage = " ".join([name, *command.collect_usage_pieces(context)]).replace("{", "").replace("}", "")
    yield from (f"## {name}", f"    {usage}", inspect.cleandoc(command.help))
    yield table(("option", "meaning"), (_option_row(each, context) for each in command.params if not _input_key(each)))
    if shared := [param for param in command.params if _input_key(param)]:
        lacking = sorted(set(FLAGS) - set(map(_input_key, shared)))
        but = f", but for {code(*('--' + key.replace('_', '-') for key in lacking))}" if lacking else ""
        twice = any(param.name == "source_size" for param in shared)
        each = " Give each for one video, as in `--source-size` and `--processed-size`." if twice else ""
        yield f"It takes the [input options](#input-options){but}.{each}"
    if context.auto_envvar_prefix:
        yield "Each option is also read from the environment, as `RRCAL_` and its name in capitals, with `_` for `-`."


@block
def commands() -> str:
    return "\n\n".join(part for name, context in contexts().items() for part in _command(name, context))


@block
def input_options() -> str:
    context = contexts()["rrcal dest"]
    params = filter(_input_key, context.command.params)
    return table(("option", "meaning"), (_option_row(param, context) for param in params))


def _keys(model: type[BaseModel], *, as_flags: bool = False, but: Sequence[str] = ()) -> str:
    """A key's meaning is its field's description, or else the help of the flag that sets it."""
    helps = {param.name: param.help for param in contexts()["rrcal dest"].command.params} if as_flags else {}
    fields = {key: field for key, field in model.model_fields.items() if key not in but}
    meanings = {key: field.description or helps.get(key) for key, field in fields.items()}
    if unexplained := [key for key, words in meanings.items() if not words]:
        raise ValueError(f"Give these fields of {model.__name__} a description: {unexplained}")
    required = {key: " Required." if field.is_required() else "" for key, field in fields.items()}
    return table(("key", "meaning"), ((code(key), f"{meanings[key]}{required[key]}") for key in fields))


@block
def agent_keys() -> str:
    return _keys(DestConfig, as_flags=True, but=("links", "webhooks", "maintenance"))


@block
def link_keys() -> str:
    return _keys(LinkConfig, as_flags=True, but=("options",))


@block
def webhook_keys() -> str:
    return _keys(WebhookConfig)


@block
def window_keys() -> str:
    return _keys(WindowConfig)


@block
def routes() -> str:
    paths = create_app(None).openapi()["paths"]  # only a request needs an agent
    rows = (
        (code(f"{method.upper()} {path}"), route["description"], _token(route))
        for path, methods in paths.items()
        for method, route in methods.items()
    )
    return table(("route", "what it does", "token"), rows)


def _token(route: dict[str, Any]) -> str:
    return ", ".join(name.removesuffix("_token") for scheme in route.get("security", ()) for name in scheme)


@block
def reasons() -> str:
    return table(("code", "reason"), ((code(reason), words) for reason, words in REASONS.items()))


@block
def figures() -> str:
    rows = (
        (
            code(metric.name),
            code(metric.path),
            code(metric.gauge and f"rrcal_{metric.gauge.name}{_labels(metric.gauge_labels)}"),
            code(metric.limit),
            "hop" if metric.hop else "",
        )
        for metric in METRICS
    )
    return table(("column", "in the result", "in Prometheus", "limit", ""), rows)


def _labels(labels: Any) -> str:
    return "{" + ",".join(f'{name}="{value}"' for name, value in labels.items()) + "}" if labels else ""


@block
def metrics() -> str:
    own = {name: words for name, words in HELP.items() if not name.startswith("hop_")}
    return table(("metric", "meaning"), ((code(f"rrcal_{name}"), words) for name, words in own.items()))


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
