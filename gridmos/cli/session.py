"""One run of a command: its scheduler, messages, progress bar, summary and exit status."""

from __future__ import annotations

import json
import logging
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import gridmos
from gridmos.cli.commands import call
from gridmos.cli.results import show
from gridmos.core.errors import GridmosError, GridmosWarning, InputError, log
from gridmos.core.keywords import naming_flags
from gridmos.runtime import process
from gridmos.runtime.outages import as_outage
from gridmos.runtime.parallel import progress
from gridmos.storage import cache
from gridmos.storage.files import new_file

CLUSTER_OPTIONS = ("scheduler", "workers", "job", "wait_minutes")
SILENT_SECONDS = 10  # a log gets lines of progress, in place of a bar, only from slow steps


class Messages(logging.Handler):
    """Writes each distinct message to standard error once, as text or as a line of JSON."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        super().__init__()
        self.as_json, self.quiet = as_json, quiet
        self.said: dict[str, list[str]] = {"note": [], "warning": [], "error": []}
        self.tasks: dict[str, int] = {}
        self._shown = time.monotonic()
        self._terminal = sys.stderr.isatty()  # asked now: while a bar is drawn, stderr is a proxy
        self._bar: Any = None
        self._rows: dict[str, Any] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.say("note", record.getMessage())

    def say(self, level: str, message: str) -> None:
        if message not in self.said[level]:
            self.said[level].append(message)
            if level != "note" or not self.quiet:
                self.write(level, message)

    def write(self, level: str, message: str, **more: object) -> None:
        line = message if level == "note" else f"{level}: {message}"
        if self.as_json:
            now = datetime.now(UTC).isoformat(timespec="seconds")
            line = json.dumps({"time": now, "level": level, "message": message, **more})
        print(line, file=sys.stderr, flush=True)

    def advance(self, label: str, done: int, total: int) -> None:
        self.tasks[label] = self.tasks.get(label, 0) + bool(done)
        if self.quiet or not total:
            return
        another_tenth = done * 10 // total != (done - 1) * 10 // total
        if self.as_json:
            if another_tenth:
                self.write("progress", label, done=done, total=total)
        elif self._terminal:
            self._draw(label, done, total)
        elif not done:
            self._shown = time.monotonic()
        elif another_tenth and time.monotonic() - self._shown > SILENT_SECONDS:
            self._shown = time.monotonic()
            self.write("note", f"{label}: {done:,} of {total:,}")

    def _draw(self, label: str, done: int, total: int) -> None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        if self._bar is None:
            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar.start()
        if label not in self._rows:
            self._rows[label] = self._bar.add_task(label)
        self._bar.update(self._rows[label], completed=done, total=total)
        if done == total:
            self._bar.remove_task(self._rows.pop(label))
        if not self._rows:
            self.stop_bar()

    def stop_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar, self._rows = None, {}

    @contextmanager
    def listening(self) -> Iterator[None]:
        def hear(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            own = issubclass(category, GridmosWarning)
            self.say("warning", str(message) if own else f"{category.__name__}: {message}")

        with ExitStack() as undo, warnings.catch_warnings():
            warnings.simplefilter("always", GridmosWarning)
            warnings.showwarning = hear
            undo.callback(log.setLevel, log.level)
            undo.callback(log.removeHandler, self)
            undo.callback(progress.reset, progress.set(self.advance))
            undo.callback(self.stop_bar)
            log.setLevel(logging.INFO)
            log.addHandler(self)
            yield


@naming_flags()
def run(name: str, options: dict[str, Any]) -> int:
    as_json, summary = options.pop("log_format", "") == "json", options.pop("summary", None)
    messages = Messages(as_json=as_json, quiet=options.pop("quiet", False))
    where = {key: options.pop(key) for key in CLUSTER_OPTIONS if key in options}
    shown = {"verbose": options.pop("verbose", False)}
    started, clock, status = datetime.now(UTC), time.perf_counter(), 1

    def show_stage(command: str, result: Any, given: Mapping[str, Any] | None = None) -> int:
        return show(command, result, {**(given or {}), **shown, "in_pipeline": True})

    listener = {"on_result": show_stage} if name in ("run", "demo") else {}
    facts: dict[str, object] = {
        "command": name,
        "options": options,
        "version": gridmos.__version__,
        "started": started.isoformat(timespec="seconds"),
        "seconds": None,
        "exit_status": None,
        "tasks": messages.tasks,
    }
    if summary is not None:  # so that a command which is killed leaves no earlier one's success
        with suppress(GridmosError, OSError):  # that is said at the end
            _summarise(summary, facts, messages)
    try:
        with (
            process.interruptible(),
            messages.listening(),
            process.command(),
            cache.job(),
            gridmos.cluster(**where),
        ):
            status = show(name, call(name, options | listener), options | shown)
    except BrokenPipeError:
        sys.stdout = None  # the reader has gone, as with `| head`
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explained(error, options.get("out"))
        messages.say("error", message)
    facts |= {"seconds": round(time.perf_counter() - clock, 2), "exit_status": status}
    if as_json:
        messages.write("summary", "done" if status == 0 else "failed", **facts)
    if summary is not None:
        try:
            _summarise(summary, facts, messages)
        except (GridmosError, OSError) as error:
            messages.say("error", f"The summary {summary} cannot be written: {error}")
            return 1
    return status


def _explained(error: BaseException, out: object) -> tuple[int, str]:
    """The exit status, and the message."""
    if isinstance(error, KeyboardInterrupt):
        by = f" by {error}" if error.args else ""
        return 1, f"Interrupted{by}. The same command takes up a cube where it stopped."
    if isinstance(error, MemoryError):
        return 1, (
            f"Out of memory ({str(error) or 'no more was given'}). Allow more, or use fewer "
            "--workers, a smaller grid or a shorter period."
        )
    name = (error.filename or out) if isinstance(error, OSError) else None
    if outage := as_outage(error, name):
        return 1, str(outage)
    if isinstance(error, GridmosError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if isinstance(error, OSError):
        cause = f"{name or 'A file'}: {error.strerror or error}"
        return 1, f"{cause}. Mend that and run the same command again."
    return 1, f"gridmos failed unexpectedly.\n{traceback.format_exc()}"


def _summarise(path: str, facts: dict[str, object], messages: Messages) -> None:
    said = {f"{level}s": texts for level, texts in messages.said.items()}
    with new_file(path, overwrite=True) as draft:
        draft.write_text(json.dumps(facts | said, indent=2) + "\n")
