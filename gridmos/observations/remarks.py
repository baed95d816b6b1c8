"""Notes and warnings about many files, of which each kind is said once."""

from __future__ import annotations

import re
from collections.abc import Sequence

from gridmos.core.errors import Held

# Headers are quoted, and units and zones are in brackets. Counts, lines and ids may differ.
_VARYING = re.compile(
    r"(?P<kept>'[^']*'(?!\. Such rows)|\([^)]*\))|'.*'(?=\. Such rows)|station [^\s'(]+|\d[\d,]*"
)


def say_once(said: Sequence[tuple[str, list[Held]]]) -> None:
    """Say what was held of each named file, unless the like was said of an earlier one."""
    first: dict[str, Held] = {}
    files: dict[str, set[int]] = {}
    for number, (name, messages) in enumerate(said):
        for message in messages:
            kind = message.text.replace(name, "")
            if len(said) > 1:
                kind = _VARYING.sub(lambda found: found["kept"] or "", kind)
            first.setdefault(kind, message)
            files.setdefault(kind, set()).add(number)
    for kind, message in first.items():
        more = len(files[kind]) - 1
        others = f" (Likewise in {more:,} more {'file' if more == 1 else 'files'}.)" if more else ""
        message.say(message.text + others)
