"""docs/reference/commands.md, from the command line's own help. `make docs` writes it."""

from functools import cache
from pathlib import Path

import typer

from rrcal.cli import app

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "commands.md"
OPENING = """# Commands

`make docs` generates this page from `--help`.

Results go to standard output, and progress and logs to standard error. The exit status is 0 if it was measured, 1 if
it could not be or a verdict failed (`--json` still prints the result), and 2 for bad usage or input.
"""


def contexts(command=None, name="rrcal", parent=None):
    """One for each command that is not a group."""
    command = command or typer.main.get_command(app)
    context = command.context_class(command, parent, name, terminal_width=116, **command.context_settings)
    if not hasattr(command, "commands"):
        yield context
    for child_name, child in getattr(command, "commands", {}).items():
        yield from contexts(child, child_name, context)


def reference():
    return OPENING + "".join(f"\n## {each.command_path}\n\n```text\n{each.get_help()}\n```\n" for each in contexts())


@cache
def flags():
    options = {
        each.command_path: [name for param in each.command.params for name in (*param.opts, *param.secondary_opts)]
        for each in contexts()
    }
    return {command: [name for name in names if name.startswith("-")] for command, names in options.items()}


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
