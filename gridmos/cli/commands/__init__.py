"""Each command: the public function that it calls, and its options.

Nothing heavy may be imported here: `gridmos --help` reads this package.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gridmos
from gridmos.cli.commands import inputs, modelling, observations, pipelines, scoring, services
from gridmos.runtime.process import imports_done

COMMANDS = {
    name: command
    for subject in (inputs, observations, modelling, scoring, services, pipelines)
    for name, command in subject.COMMANDS.items()
}


def call(name: str, given: Mapping[str, Any]) -> Any:
    """Run a command with the options that were given; the function supplies the defaults."""
    command, options = COMMANDS[name], dict(given)
    subject = [options.pop(command.subject.key)] if command.subject else []
    if name == "update":
        options.setdefault("out", options["equations"])
    function = getattr(gridmos, command.function)
    imports_done()
    return function(*subject, **options)
