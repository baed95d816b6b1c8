"""Writes the generated parts of the manual.

`python -m tests.manual` writes docs/commands.md and docs/reference.md.
`python -m tests.manual pictures` draws those of docs/python.md again, from its own code.
"""

import contextlib
import inspect
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

import gridmos
from gridmos.cli.commands import COMMANDS
from gridmos.cli.commands.inputs import SELECT
from gridmos.cli.commands.modelling import FITTING
from gridmos.cli.options import READING, RUNNING
from gridmos.cli.parser import described, usage

DOCS = Path(__file__).parents[1] / "docs"
PAGE, REFERENCE = DOCS / "commands.md", DOCS / "reference.md"
SHARED = {"Choosing input": SELECT, "Fitting": FITTING, "Reading observations": READING}
HEAD = """# Commands

Each command calls one function of `gridmos`. A flag is that function's keyword, and a pipeline's
key, with `_` for `-`; where they differ, the keyword follows the flag. Defaults are in brackets.
No output is replaced without `--overwrite`.

The [Python reference](reference.md) has those functions, and the few that no command calls.
"""
REFERENCE_HEAD = """# Python reference

These are all the public names, and later releases keep them. The modules in the package are not
public. In the built site (`make docs`) each `:::` line becomes that function's full docstring. In
Python, `help(gridmos.train)` shows the same text.

Wherever a function takes a path, it also takes the xarray or pandas object that the file holds.
`out` is optional, except in `export_cube`. Notes go to the logger `gridmos`.
"""
TOPICS = {
    "Reading": "open_fields inspect read_stations read_observations fetch_mesonet extract",
    "Training": "train update describe_model analyse save_model load_model",
    "Forecasting": "forecast open_cube check",
    "Pictures and exports": "draw_map draw_meteogram export_cube bulletin",
    "Scores": "verify experiment study_variance",
    "Calculations": " ".join(f"calc.{name}" for name in gridmos.calc.__all__),
    "Running": "run_pipeline cluster demo",
    "Errors and warnings": "InputError GridmosError GridmosWarning",
}


def public():
    """Every public function and class, by its name after `gridmos.`."""
    found = {name: getattr(gridmos, name) for name in gridmos.__all__}
    found |= {f"calc.{name}": getattr(gridmos.calc, name) for name in gridmos.calc.__all__}
    return {name: one for name, one in found.items() if callable(one)}


def table(options):
    def row(option):
        flag = f"`{option.flag} {option.metavar}".strip() + "`"
        keyword = f" (`{option.key}`)" * bool(option.spelling)
        cells = (
            flag + keyword,
            described(option) + "; may be repeated" * (option.many == "repeat"),
        )
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"

    return "\n".join(["| Option | Meaning |", "|---|---|", *map(row, options)])


def page():
    parts = [HEAD.rstrip()]
    for name, command in COMMANDS.items():
        groups = {title: group for title, group in SHARED.items() if group[0] in command.options}
        own = [one for one in command.options if not any(one in group for group in groups.values())]
        text = f"{command.help[0].upper()}{command.help[1:]}: `gridmos.{command.function}`."
        if subject := command.subject:
            text += f" `{subject.metavar}` (`{subject.key}`) is {subject.help}."
        if groups:
            links = (f"[{title.lower()}](#{title.lower().replace(' ', '-')})" for title in groups)
            text += f" It also takes the options for {', '.join(links)}."
        parts += [
            f"## {name}",
            f"    gridmos {name} {usage(name)}",
            text,
            *[table(own)] * bool(own),
        ]
    for title, group in (SHARED | {"Running (every command)": RUNNING}).items():
        parts += [f"## {title}", table(group)]
    return "\n\n".join(parts) + "\n"


def reference():
    parts, objects = [REFERENCE_HEAD.rstrip()], public()
    for topic, listed in TOPICS.items():
        names = listed.split()
        rows = (f"| `{name}` | {inspect.getdoc(objects[name]).splitlines()[0]} |" for name in names)
        parts += [f"## {topic}", "\n".join(["| Name | Summary |", "|---|---|", *rows])]
        parts += [f"::: gridmos.{name}" for name in names]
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
