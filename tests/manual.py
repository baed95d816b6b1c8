"""Writes the generated parts of the manual.

`python -m tests.manual` writes docs/commands.md and docs/reference.md.
`python -m tests.manual pictures` draws those of docs/python.md again, from its own code.
"""

import contextlib
import inspect
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

from PIL import Image

import gridmos
from gridmos.cli.commands import COMMANDS
from gridmos.cli.commands.inputs import SELECT
from gridmos.cli.commands.modelling import FITTING
from gridmos.cli.options import INPUTS, READING, RUNNING
from gridmos.cli.parser import described, usage

DOCS = Path(__file__).parents[1] / "docs"
PAGE, REFERENCE = DOCS / "commands.md", DOCS / "reference.md"
GROUPS = {"Choosing input": SELECT, "Fitting": FITTING, "Reading observations": READING}
HEAD = """# Commands

Defaults are in brackets, and `...` marks what may be repeated. A flag is also a
[function's](reference.md) keyword and a pipeline's key, with `_` for `-`; where the keyword
differs, it follows in brackets. Only `update`, `run` and `--replace` replace a result without
`--overwrite`.
"""
REFERENCE_HEAD = """# Python reference

The names here, and those of [`gridmos.calc`](calc.md), are public, and later releases keep them.
The modules in the package are not. `help(gridmos.train)` describes a function's every argument,
with an example, and so does the end of this page in the site that `make docs` builds.

Wherever a function takes a path, it also takes the xarray or pandas object that the file holds.
`out` is optional, except in `export_cube`. Bad input raises `gridmos.InputError`, other failures
raise `gridmos.GridmosError`, and doubtful input draws a `gridmos.GridmosWarning`. The choices that
gridmos makes for you go to the logger `gridmos`; `logging.basicConfig(level="INFO")` shows them.
"""
# mkdocstrings puts the docstrings in the place of these lines
DOCSTRINGS = "::: gridmos\n\n::: gridmos.calc"


def public():
    """Every public function and class, by its name after `gridmos.`."""
    found = {name: getattr(gridmos, name) for name in gridmos.__all__}
    found |= {f"calc.{name}": getattr(gridmos.calc, name) for name in gridmos.calc.__all__}
    return {name: one for name, one in found.items() if callable(one)}


def entry(option):
    many = "..." if option.many == "repeat" else ""
    spelt = f"{option.flag} {option.metavar}{many}".strip()
    keyword = f" (`{option.key}`)" if option.spelling else ""
    return f"- `{spelt}`{keyword}: {described(option)}"


def entries(options):
    return "\n".join(map(entry, options))


def link(title):
    return f"[{title.lower()}](#{title.lower().replace(' ', '-')})"


def groups_of(command):
    return {title: group for title, group in GROUPS.items() if group[0] in command.options}


def ungrouped(command):
    """Its options, but for those of the groups that it takes."""
    grouped = {entry(one) for group in groups_of(command).values() for one in group}
    return [one for one in command.options if entry(one) not in grouped]


def common_options():
    """Those that mean the same in three commands or more, and so are explained once."""
    options = [one for command in COMMANDS.values() for one in ungrouped(command)]
    uses = Counter(map(entry, options))
    common = {}
    for one in sorted(options, key=lambda one: -uses[entry(one)]):
        if uses[entry(one)] >= 3:
            common.setdefault(one.flag, one)
    return [common[flag] for flag in sorted(common)]


def section(name, command, common):
    text = f"{command.help[0].upper()}{command.help[1:]}."
    if command.subject and command.subject.metavar not in ("INPUT", "CUBE"):
        text += f" `{command.subject.metavar}` is {command.subject.help}."
    own = [one for one in ungrouped(command) if entry(one) not in common]
    shared = [f"`{one.flag}`" for one in ungrouped(command) if one not in own and not one.required]
    if more := [*shared, *map(link, groups_of(command))]:
        text += f" Shared options: {', '.join(more)}."
    parts = [f"## {name}", f"    gridmos {name} {usage(name)}".removesuffix(" [options]"), text]
    return "\n\n".join([*parts, entries(own)]).rstrip()


def page():
    common = common_options()
    parts = [HEAD.rstrip(), f"`INPUT` is {INPUTS.help}."]
    parts += [section(name, one, set(map(entry, common))) for name, one in COMMANDS.items()]
    parts += ["## Shared options", entries(common)]
    for title, group in (GROUPS | {"Running (every command)": RUNNING}).items():
        parts += [f"### {title}", entries(group)]
    return "\n\n".join(parts) + "\n"


def call(name, function, *, keywords):
    parameters = inspect.signature(function).parameters.values()
    shown = [one for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD]
    words = [one.name for one in shown]
    if keywords:
        named = (one for one in parameters if one.kind is one.KEYWORD_ONLY)
        words += [f"{one.name}=" for one in named]
    if not keywords or any(one.kind is one.VAR_KEYWORD for one in parameters):
        words.append("...")
    return f"`{name}({', '.join(words)})`"


def returned(function):
    """The type, from the docstring."""
    text = inspect.getdoc(function).split("Returns\n-------\n")[1].split("\n\n")[0]
    found = ", ".join(line for line in text.splitlines() if not line.startswith(" "))
    return re.sub(r"\b(pandas|xarray|matplotlib\.figure)\.", "", found).replace(" : ", ": ")


def reference():
    command_of = {command.function: name for name, command in COMMANDS.items()}
    of_commands, others = [], []
    for name, function in public().items():
        if name in command_of:
            command = f"[{command_of[name]}](commands.md#{command_of[name]})"
            cells = call(name, function, keywords=False), command, returned(function)
            of_commands.append(f"| {' | '.join(cells)} |")
        elif not inspect.isclass(function) and not name.startswith("calc."):
            summary = inspect.getdoc(function).splitlines()[0]
            others.append(f"- {call(name, function, keywords=True)}: {summary}")
    parts = [
        REFERENCE_HEAD.rstrip(),
        "## The commands' functions",
        "\n".join(["| Function | Takes the options of | Returns |", "|---|---|---|", *of_commands]),
        "## Other functions",
        "\n".join(others),
        DOCSTRINGS,
    ]
    return "\n\n".join(parts) + "\n"


def run_python_tutorial():
    """In the current folder. It returns the names that the code left."""
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL):
        exec(block, names)
    return names


def keep_small(picture, path, width=900):
    with Image.open(picture) as image:
        image.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__" and sys.argv[1:] == ["pictures"]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_python_tutorial()
        for picture in Path().glob("*.png"):
            keep_small(picture, DOCS / "img" / f"python-{picture.name}")
elif __name__ == "__main__":
    PAGE.write_text(page())
    REFERENCE.write_text(reference())
