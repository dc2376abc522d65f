"""Fills the page on commands from their own help texts."""

import re

import typer

from hkfast.cli import app as cli

_PAGE = "reference/commands"


def _escaped(text):
    return re.sub(r"([\\`*_|<\[$]|-(?=-))", r"\\\1", " ".join(text.split()))


def _section(name, command):
    context = typer.Context(command, info_name=f"hkfast {name}")
    usage = " ".join(["hkfast", name, *command.collect_usage_pieces(context)])
    records = filter(None, (each.get_help_record(context) for each in command.params))
    rows = [f"| `{flag}` | {_escaped(meaning)} |" for flag, meaning in records]
    table = "\n".join(["| Argument | Meaning |", "|---|---|", *rows])
    return f"\n## hkfast {name}\n\n{command.help}\n\n```text\n{usage}\n```\n\n{table}\n"


def add_commands(app, page, source):
    if page == _PAGE:
        commands = typer.main.get_command(cli).commands
        source[0] += "".join(_section(name, command) for name, command in commands.items())


def setup(app):
    app.connect("source-read", add_commands)
    app.connect("env-get-outdated", lambda *_: [_PAGE])
    return {"parallel_read_safe": True}
