"""The argument parser, built from the table of commands."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from gridmos.cli.commands import COMMANDS
from gridmos.cli.options import READING, RUNNING, Option
from gridmos.core.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command, and only the options that were given."""
    parser = _Parser(
        prog="gridmos",
        description="Calibrated surface wind forecasts from weather-model output.",
        epilog="Try: gridmos demo",
    )
    parser.add_argument("--version", action="version", version=f"gridmos {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        sub = commands.add_parser(
            name,
            help=command.help,
            description=f"{command.help[0].upper()}{command.help[1:]}.",
            usage=f"gridmos {name} {usage(name)}",
            prog=f"gridmos {name}",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        if subject := command.subject:
            many: dict[str, Any] = {"nargs": "+"} if subject.many else {}
            sub.add_argument(subject.key, metavar=subject.metavar, help=subject.help, **many)
        reading, running = map(
            sub.add_argument_group, ("reading observations and station lists", "running")
        )
        for option in (*command.options, *RUNNING):
            _add(reading if option in READING else running if option in RUNNING else sub, option)
    options = vars(parser.parse_args(_joined(arguments)))
    return options.pop("command"), options


def usage(name: str) -> str:
    """A command's subject and required options."""
    subject, options = COMMANDS[name].subject, COMMANDS[name].options
    words = [subject.metavar + "..." * bool(subject.many)] if subject else []
    words += [f"{option.flag} {option.metavar}" for option in options if option.required]
    return " ".join([*words, "[options]"])


def described(option: Option) -> str:
    return option.help + (f": {', '.join(option.choices)}" if option.choices else "")


def _add(parser: Any, option: Option) -> None:
    settings: dict[str, Any] = {"dest": option.key, "help": described(option)}
    if option.kind is bool:
        action = argparse.BooleanOptionalAction if option.negatable else "store_true"
        parser.add_argument(option.flag, action=action, **settings)
        return
    actions: dict[str | None, dict[str, Any]] = {
        None: {},
        "repeat": {"action": "append"},
        "commas": {"action": "extend"},
        "spaces": {"action": "extend", "nargs": "+"},
    }
    settings |= {"metavar": option.metavar, "required": option.required, "type": _reader(option)}
    parser.add_argument(option.flag, **settings, **actions[option.many])


def _reader(option: Option) -> Callable[[str], Any]:
    def one(text: str) -> Any:
        if option.choices and text.lower() not in option.choices:
            raise argparse.ArgumentTypeError(f"'{text}' is not one of {', '.join(option.choices)}")
        try:
            return option.kind(text.lower() if option.choices else text)
        except ValueError:
            wanted = "a whole number" if option.kind is int else "a number"
            raise argparse.ArgumentTypeError(f"'{text}' is not {wanted}") from None

    if option.many == "commas":
        return lambda text: [one(part.strip()) for part in text.split(",")]
    return one


def _joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes a box such as -100,30,-90,40 for a flag, unless it follows an equals sign."""
    joined: list[str] = []
    for word in arguments:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]+[,:]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
