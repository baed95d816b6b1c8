"""Writes docs/commands.md from the table of commands: `python -m tests.manual`."""

from pathlib import Path

from gridmos.cli.commands import COMMANDS
from gridmos.cli.commands.inputs import SELECT
from gridmos.cli.commands.modelling import FITTING
from gridmos.cli.commands.observations import READING
from gridmos.cli.options import RUNNING
from gridmos.cli.parser import described, usage

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
SHARED = {"Choosing input": SELECT, "Fitting": FITTING, "Reading observations": READING}
HEAD = """# Commands

Each command calls one function of `gridmos`. A flag is that function's keyword, and a pipeline's
key, with `_` for `-`; where they differ, the keyword follows the flag. Defaults are in brackets.
No output is replaced without `--overwrite`.

The other public names are `open_fields`, `open_cube`, `read_stations`, `load_model`, `save_model`,
`cluster`, `InputError`, `GridmosError` and `GridmosWarning`. In Python, `out` is optional (but for
`export_cube`), warnings are `GridmosWarning`s, and notes go to the logger `gridmos`.
"""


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


if __name__ == "__main__":
    PAGE.write_text(page())
