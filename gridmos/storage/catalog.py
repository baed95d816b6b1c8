"""TOML files, shipped or the user's own, read into checked and frozen settings."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from gridmos.core import limits
from gridmos.core.errors import InputError, suggestion
from gridmos.storage.files import PathLike, exists
from gridmos.storage.text import read_text

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)


class Settings(pydantic.BaseModel):
    """Frozen, and strict about unknown keys."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )


S = TypeVar("S", bound=Settings)


def shipped(folder: str) -> Path:
    """A data folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "shipped" / folder
    return inside if inside.is_dir() else package.parent / folder


def names(kind: str) -> list[str]:
    """The shipped entries of one kind: "sources", "grids", "equations" or "live"."""
    return sorted(path.stem for path in (shipped("catalogs") / kind).glob("*.toml"))


def find(kind: str, name: PathLike) -> str:
    """The path of a shipped entry, or else of the user's file."""
    if str(name).lower() in names(kind):
        return str(shipped("catalogs") / kind / f"{str(name).lower()}.toml")
    if not exists(name):
        raise InputError(
            f"{name} is neither a file nor one of the shipped {kind}. "
            + suggestion(str(name), names(kind))
        )
    return str(name)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The file's content, with keys in lower case."""
    text = read_text(path, max_bytes=limits.TOML_BYTES)
    _refuse_deep_keys(text, path)
    try:
        return dict(_lower_keys(tomllib.loads(text), path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def _refuse_deep_keys(text: str, path: PathLike) -> None:
    """tomllib's memory grows as the square of a dotted key's length."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, line in enumerate(bare.split("\n"), 1):
        if any(part.count(".") >= limits.TOML_KEY_PARTS for part in re.split("[=,]", line)):
            raise InputError(
                f"{path}, line {number}: a key has over {limits.TOML_KEY_PARTS} parts between "
                "dots. Correct that line."
            )


def load(path: PathLike, schema: type[S]) -> S:
    return validate(read_toml(path), schema, where=str(path))


def validate(content: dict[str, Any], schema: type[S], *, where: str) -> S:
    """Check `content`, and name every fault in one message."""
    try:
        return schema.model_validate(content)
    except pydantic.ValidationError as error:
        faults = [_describe(fault, schema) for fault in error.errors()[:6]]
        raise InputError(f"{where}: {' '.join(faults)}") from error


def _describe(fault: Any, schema: type[Settings]) -> str:
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        described = schema.model_json_schema()
        tables = [described, *described.get("$defs", {}).values()]
        known = {name for table in tables for name in table.get("properties", ())}
        if (name := str(fault["loc"][-1])) in known:
            return f"'{key}' is in the wrong table. Move it{_home(name, described)}."
        return f"'{key}' is not a known key. {suggestion(name, known)}"
    if fault["type"] == "missing":
        return f"'{key}' is missing. Add it."
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    return f"'{key}' is {fault['input']!r:.60}. {message}." if key else f"{message}."


def _home(name: str, described: dict[str, Any]) -> str:
    """Where a known key belongs, if that is the top of the file or one of the tables there."""
    if name in described["properties"]:
        return " above the first table"
    for key, value in described["properties"].items():
        tables = (described["$defs"][title] for title in _referred_to(value))
        if any(name in table.get("properties", ()) for table in tables):
            return f" into '{key}'"
    return ""


def _referred_to(schema: Any) -> Iterator[str]:
    """The titles of the definitions that a part of a JSON schema refers to."""
    if isinstance(schema, dict):
        if "$ref" in schema:
            yield schema["$ref"].rpartition("/")[2]
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from _referred_to(part)


def _lower_keys(value: Any, path: PathLike) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lower_keys(item, path) for key, item in value.items()}
    if len(lowered) < len(value):
        raise InputError(f"{path}: two of {list(value)} differ only in letter case. Keep one.")
    return lowered
