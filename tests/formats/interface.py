"""The public interface as data. After a release: `python -m tests.formats.interface`.

`interface-VERSION.json` is what that release promised, and is never written again.
"""

import contextlib
import inspect
import io
import json
import re
import typing
from pathlib import Path

import gridmos
from tests.builders import cli

HERE = Path(__file__).parent
PASSED_ON = {"experiment": "train", "replay": "train"}  # whose other keywords go to that function


def public_objects():
    found = {name: getattr(gridmos, name) for name in gridmos.__all__}
    return found | {f"calc.{name}": getattr(gridmos.calc, name) for name in gridmos.calc.__all__}


def arguments(function):
    """What may be given by position, in order; what by name; and what must be given."""
    found = {"positional": [], "keywords": [], "required": []}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            found["keywords"] += _further_keywords(function, parameter)
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            if parameter.kind is not parameter.KEYWORD_ONLY:
                found["positional"].append(name)
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                found["keywords"].append(name)
            if parameter.default is parameter.empty:
                found["required"].append(name)
    return found | {"keywords": sorted(set(found["keywords"]))}


def _further_keywords(function, parameter):
    if function.__name__ in PASSED_ON:
        return arguments(getattr(gridmos, PASSED_ON[function.__name__]))["keywords"]
    annotation = parameter.annotation
    if isinstance(annotation, str):
        annotation = eval(annotation, inspect.unwrap(function).__globals__)
    (unpacked,) = typing.get_args(annotation)  # Unpack[a TypedDict]
    return list(unpacked.__annotations__)


def _help(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli(*words, "--help")
    return text.getvalue()


def flags(*command):
    """Each flag in the help, and whether it takes a value."""
    found = {}
    for entry in re.findall(r"^  (-\S+(?: \S+)*)", _help(*command), re.MULTILINE):
        for spelling in entry.split(", "):
            flag, *value = spelling.split()
            found[flag] = "value" if value else "switch"
    return dict(sorted(found.items()))


def interface():
    objects = public_objects()
    commands = re.findall(r"^    ([a-z][\w-]*)", _help(), re.MULTILINE)
    return {
        "names": sorted(objects),
        "functions": {name: arguments(one) for name, one in objects.items() if _is_function(one)},
        "commands": {"gridmos": flags()} | {name: flags(name) for name in commands},
    }


def _is_function(one):
    return callable(one) and not inspect.isclass(one)


def breaches(then, now):
    """In words, what a program written for `then` could no longer do. Additions are none."""
    found = [f"{name} is gone" for name in then["names"] if name not in now["names"]]
    for name, old in then["functions"].items():
        new = now["functions"].get(name, {"positional": [], "keywords": [], "required": []})
        found += [f"{name} lost {key}" for key in old["keywords"] if key not in new["keywords"]]
        found += [f"{name} needs {key}" for key in new["required"] if key not in old["required"]]
        if new["positional"][: len(old["positional"])] != old["positional"]:
            found.append(f"{name} no longer begins with {old['positional']}")
    for command, old in then["commands"].items():
        new = now["commands"].get(command, {})
        found += [
            f"{command} lost the {kind} {flag}"
            for flag, kind in old.items()
            if new.get(flag) != kind
        ]
    return found


if __name__ == "__main__":
    with (HERE / f"interface-{gridmos.__version__}.json").open("x") as file:
        parts = interface()
        # A line for each function and command
        lines = [f' "names": {json.dumps(parts.pop("names"))}']
        for part, entries in parts.items():
            body = ",\n".join(f'  "{name}": {json.dumps(one)}' for name, one in entries.items())
            lines.append(f' "{part}": {{\n{body}\n }}')
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
