"""Run a pipeline's stages in order, skipping those whose inputs have not changed."""

from __future__ import annotations

import glob
import hashlib
import json
import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from gridmos.cli.commands import call
from gridmos.cli.pipeline_file import Stage, read_pipeline
from gridmos.cli.sizing import say_downloads
from gridmos.core.errors import AbsentInput, GridmosError, InputError, note, warn
from gridmos.storage.files import PathLike, exists, is_url, locate, new_file, refuse_existing, stamp

_HASHED_THEIR_VERSION = ("0.1.0", "0.1.1", "0.1.2", "0.2.0")  # in their receipts, which still count
_CHANGING = "changing"  # in a receipt, while a later stage changes the output in place


def run_pipeline(
    pipeline: PathLike,
    *,
    variables: Mapping[str, str] | Sequence[str] = (),
    dry_run: bool = False,
    overwrite: bool = False,
    on_result: Callable[[str, Any], object] | None = None,
) -> pd.DataFrame:
    """Check a pipeline file from end to end, and then run its stages in order.

    A hidden receipt beside each output says what it was made from. A stage whose options, inputs
    and output have not changed since is skipped, even after an upgrade of gridmos.

    Parameters
    ----------
    pipeline
        The path or URL of a TOML file with one ``[[stage]]`` table for each command.
    variables
        New values for its ``[variables]``, as a dictionary or as ``"NAME=VALUE"`` texts.
    dry_run
        Only check the file, and say which stages would run.
    overwrite
        Run every stage, and replace even the outputs that the pipeline did not make.
    on_result
        A function that is called with each stage's command and result.

    Returns
    -------
    pandas.DataFrame
        One row for each ``stage``, with its ``command``, ``outcome`` ("ran", "unchanged",
        "no input" or "would run"), ``seconds`` and ``output``.

    Examples
    --------
    >>> from pathlib import Path
    >>> lines = ["[[stage]]", "command = 'observations'", "files = 'obs.csv'", "out = 'ok.nc'"]
    >>> _ = Path("check.toml").write_text("\\n".join(lines))
    >>> list(gridmos.run_pipeline("check.toml")["outcome"])
    ['ran']
    >>> list(gridmos.run_pipeline("check.toml")["outcome"])
    ['unchanged']
    """
    if not isinstance(variables, Mapping):
        if bad := [text for text in variables if "=" not in text]:
            raise InputError(f"--set '{bad[0]}' has no value. Write NAME=VALUE.")
        variables = dict(text.split("=", 1) for text in variables)
    stages = read_pipeline(str(pipeline), {name: str(value) for name, value in variables.items()})
    for stage in stages:
        for path in _replaced(stage):
            allowed = overwrite or stage.options.get("overwrite") or exists(_receipt(path))
            for one in _files(path):
                refuse_existing(one, overwrite=allowed)
    rows, stale, failures = [], set[str](), list[GridmosError]()
    for number, stage in enumerate(stages, 1):
        start = time.perf_counter()
        if not overwrite and not stale & set(stage.reads) and _is_current(stage):
            outcome = "unchanged"
        elif dry_run:
            outcome = "would run"
            stale.update(stage.writes, _changed_in_place(stage))
            say_downloads(stage, stages)
        else:
            note(f"Stage {number} of {len(stages)}: {stage.command}")
            outcome = "ran"
            try:
                _run(stage, on_result)
            except GridmosError as error:
                if not stage.keep_going:
                    raise
                warn(f"Stage {number} ({stage.command}) is passed over: {error.args[0]}")
                outcome = "no input"
                if not isinstance(error, AbsentInput):
                    failures.append(error)
        seconds = round(time.perf_counter() - start, 1)
        rows.append((number, stage.command, outcome, seconds, " ".join(stage.writes)))
    if failures:
        raise failures[0]
    return pd.DataFrame(rows, columns=["stage", "command", "outcome", "seconds", "output"])


def _run(stage: Stage, on_result: Callable[[str, Any], object] | None) -> None:
    replaced = _replaced(stage)
    made_from = dict.fromkeys(replaced, _digest(_facts(stage))) if replaced else {}
    for path in replaced:  # claim it first, so that a killed run can be taken up again
        _write_receipt(path, {})
    # What an earlier stage made is still that stage's when this one has added to it.
    for path in _changed_in_place(stage):
        receipt = _read_receipt(path)
        if _is_intact(path, receipt):
            made_from[path] = receipt["from"]
            _write_receipt(path, receipt | {"made": _CHANGING})
    result = call(stage.command, stage.options | ({"overwrite": True} if replaced else {}))
    for path, digest in made_from.items():
        _write_receipt(path, {"from": digest, "made": _made(path)})
    if on_result:
        on_result(stage.command, result)
    if stage.command == "check" and (result["problem"] != "").any():
        raise GridmosError(f"{stage.options['cube']} failed its check, so the pipeline stops.")


def _changed_in_place(stage: Stage) -> list[str]:
    """A cube that grows, or a model that is updated."""
    if stage.options.get("append"):
        return stage.writes
    if stage.command == "update" and not stage.writes:
        return [path for path in stage.reads if path == stage.options["equations"]]
    return [path for path in stage.writes if path in stage.reads]


def _replaced(stage: Stage) -> list[str]:
    """Outputs that are made anew."""
    return [path for path in stage.writes if path not in _changed_in_place(stage)]


def _is_current(stage: Stage) -> bool:
    receipts = {path: _read_receipt(path) for path in _replaced(stage)}
    moving = stage.live and stage.options.get("init") == "latest"
    if not receipts or moving or not all(_is_intact(*one) for one in receipts.items()):
        return False
    facts = _facts(stage)
    digests = {_digest(facts), *(_digest([release, *facts]) for release in _HASHED_THEIR_VERSION)}
    return all(receipt["from"] in digests for receipt in receipts.values())


def _is_intact(output: str, receipt: Mapping[str, str]) -> bool:
    """Whether an output is as the pipeline left it."""
    if not isinstance(receipt.get("from"), str) or not _files(output):
        return False
    return receipt.get("made") == _CHANGING or receipt.get("made") == _made(output)


def _files(output: str) -> list[str]:
    """Those that exist. A map with {lead} in its name makes several."""
    system, inner = locate(output)
    pattern = re.sub(r"\{lead(:\w+)?\}", "[0-9]*", inner)
    if pattern == inner:
        return [output] if exists(output) else []
    return [system.unstrip_protocol(one) for one in sorted(system.glob(pattern))]


def _made(output: str) -> str:
    return " ".join(map(stamp, _files(output)))


def _facts(stage: Stage) -> list[object]:
    """What a stage's output is made from. The release is not: an upgrade must not retrain."""
    stamps = []
    for path in stage.reads:
        system, inner = locate(path)
        found = sorted(system.glob(inner)) if glob.has_magic(inner) else [inner]
        named = (system.unstrip_protocol(one) if is_url(path) else one for one in found)
        web = path.startswith(("http://", "https://"))
        stamps.append([path] if web else [(one, stamp(one)) for one in named if exists(one)])
    return [stage.command, stage.options, stamps]


def _digest(facts: list[object]) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _receipt(path: str) -> str:
    folder, _, name = path.rstrip("/").rpartition("/")
    return f"{folder}/.{name}.receipt"


def _read_receipt(path: str) -> dict[str, str]:
    """Empty if it is absent or spoilt."""
    system, inner = locate(_receipt(path))
    try:
        receipt = json.loads(system.cat_file(inner))
    except (ValueError, FileNotFoundError, NotADirectoryError):
        return {}
    return receipt if isinstance(receipt, dict) else {}


def _write_receipt(path: str, content: dict[str, str]) -> None:
    with new_file(_receipt(path), overwrite=True) as draft:
        draft.write_text(json.dumps(content))
