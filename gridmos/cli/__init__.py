"""The command line: parse, call one public function, print."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from gridmos.cli.parser import parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 when done, 2 for bad input or usage, 1 for anything else."""
    name, options = parse(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours
        from gridmos.runtime import process

        process.tune()
    from gridmos.cli.session import run

    return run(name, options)
