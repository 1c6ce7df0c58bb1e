"""What is generated: the reference pages in docs, and fedts/keywords.py.

`python -m tests.reference` writes them again.
"""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path

import fedts
from fedts.cli import build_parser
from fedts.data.options import ReadOptions
from fedts.options import shapes
from fedts.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- Generated from here on, by `python -m tests.reference`. -->\n"
KINDS = {int: "whole number", float: "number", str: "text", bool: "`true`, `false`"}
BOUNDS = {"low": "≥", "above": ">", "high": "≤"}
# Each heading, under the first setting that it covers.
GROUPS = {
    "h": "The run",
    "season_length": "Seasons and calendar",
    "input_size": "Inputs",
    "smoothing": "The network",
    "rounds": "Training",
    "momentum": "The federation",
    "epsilon": "Privacy",
    "id_col": "Reading the data",
}


def settings_tables():
    lines, reading = [], shapes(ReadOptions)
    for field in sorted(dataclasses.fields(Settings), key=lambda field: field.name in reading):
        if field.name in GROUPS:
            lines += ["", f"## {GROUPS[field.name]}", ""]
            lines += ["| Setting | Default | Values | Meaning |", "|---|---|---|---|"]
        rules, shape = field.metadata, shapes(Settings)[field.name]
        values = [f"list of {KINDS[shape.kind]}s" if shape.many else KINDS[shape.kind]]
        values += [f"{sign} {rules[k]:,}" for k, sign in BOUNDS.items() if rules[k] is not None]
        values = [f"`{choice}`" for choice in rules["choices"] or ()] or values
        default = "unset" if field.default in (None, ()) else f"`{str(field.default).lower()}`"
        default = "required" if field.name == "h" else default
        lines.append(f"| `{field.name}` | {default} | {', '.join(values)} | {rules['help']} |")
    return lines


def commands(parser=None):
    """Yield the parser of every command that has no subcommands."""
    parser = parser or build_parser()
    below = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    if not below:
        yield parser
    for action in below:
        for child in action.choices.values():
            yield from commands(child)


def cli_tables():
    lines = []
    for parser in commands():
        lines += ["", f"## {parser.prog}", "", parser.description, ""]
        lines += ["| Argument | Meaning |", "|---|---|"]
        taken = set()
        for action in parser._actions:
            if action.default is argparse.SUPPRESS:
                taken.add(action.dest)
                continue
            value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
            words = [*action.option_strings, value, "..." if action.nargs == "+" else ""]
            needed = " (required)" if action.required and action.option_strings else ""
            lines.append(f"| `{' '.join(filter(None, words))}`{needed} | {action.help} |")
        for owner, link in (
            (Settings, "[settings](settings.md)"),
            (ReadOptions, "[reading settings](settings.md#reading-the-data)"),
        ):
            if taken & {"h" if owner is Settings else "id_col"}:
                own = {action.dest for action in parser._actions}
                left = ", ".join(f"`{name}`" for name in shapes(owner) if name not in own)
                lines += ["", f"It also takes the {link}{', except ' * bool(left)}{left}."]
                break
    return lines


def keywords():
    """Return the settings as typed dictionaries, which editors can read without running fedts."""
    lines = [
        '"""The settings as keywords, for editors. `python -m tests.reference` writes it."""',
        "\nfrom collections.abc import Sequence\nfrom typing import TypedDict",
    ]
    for name, base, owner, skipped in (
        ("ReadKeywords", "TypedDict", ReadOptions, ()),
        ("SettingsKeywords", "ReadKeywords", Settings, ("h", *shapes(ReadOptions))),
    ):
        lines += [f"\n\nclass {name}({base}, total=False):", f'    """`{owner.__name__}`."""\n']
        for field in (f for f in dataclasses.fields(owner) if f.name not in skipped):
            shape = shapes(owner)[field.name]
            kind = f"Sequence[{shape.kind.__name__}]" if shape.many else shape.kind.__name__
            kind = {"na_values": "Sequence[str | float]", "freq": "str | int"}.get(field.name, kind)
            lines += [f"    {field.name}: {kind}{' | None' * shape.optional}"]
            lines += [f'    """{field.metadata["help"]}"""']
    return "\n".join(lines) + "\n"


def python_reference():
    model = fedts.FederatedForecaster
    members = {f"model.{k}": getattr(model, k) for k in vars(model) if not k.startswith("_")}
    others = {name: getattr(fedts, name) for name in fedts.__all__ if name != model.__name__}
    lines = []
    for name, member in ({model.__name__: model} | members | others).items():
        lines += ["", f"## {name}", ""]
        if inspect.isroutine(member) or member is model:
            lines += [f"`{name}({_arguments(member)})`", ""]
        text = inspect.getdoc(member).partition("\nSettings:")[0]
        lines.append(re.sub(r"(?m)^>>> .*\n+", "", text).strip())
    return lines


def _arguments(member):
    function = member.__init__ if isinstance(member, type) else member
    code, shown = function.__code__, []
    own = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + bool(code.co_flags & 8)]
    for one in inspect.signature(member).parameters.values():
        if one.name in own and one.name != "self":
            shown += ["*"] * (one.kind is one.KEYWORD_ONLY and "*" not in shown)
            shown.append(str(one.replace(annotation=one.empty)))
    return ", ".join(shown + ["**settings"] * isinstance(member, type))


def pages():
    """Return each page's text as it should be."""
    tables = {DOCS / "settings.md": settings_tables(), DOCS / "cli.md": cli_tables()}
    tables[DOCS / "python.md"] = python_reference()
    return {DOCS.parent / "fedts/keywords.py": keywords()} | {
        page: page.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"
        for page, lines in tables.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
