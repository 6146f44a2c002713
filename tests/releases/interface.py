"""The public names, their arguments and the command's flags, as plain data.

Run under a release, this file writes that release's interface.json.
"""

import enum
import inspect
import json
import re
from pathlib import Path

import jaxsim as js
from jaxsim.cli.parser import build_parser


def exported(module=js, prefix=""):
    """Every exported object, by its name under `js.`."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        found |= exported(value, f"{name}.") if inspect.ismodule(value) else {prefix + name: value}
    return found


def arguments(function):
    """Each as `name`, `name=default`, or with a star in front if it is keyword-only."""

    def spelled(each):
        plain = isinstance(each.default, int | float | str | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        if each.kind == each.VAR_KEYWORD:
            return "**=..."
        return "*" * (each.kind == each.KEYWORD_ONLY) + each.name + default

    if isinstance(function, enum.EnumType):  # Its arguments are Python's, and vary by version.
        return []
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [spelled(each) for each in found if not each.name.startswith("_")]


def interface():
    found = {}
    for name, value in exported().items():
        found[name] = arguments(value)
        for member, held in vars(value).items() if inspect.isclass(value) else ():
            if not member.startswith("_") and getattr(held, "__doc__", None):
                found[f"{name}.{member}"] = arguments(getattr(value, member))
    (commands,) = (each.choices for each in build_parser()._actions if each.choices)
    for name, parser in commands.items():
        flags = (flag for each in parser._actions for flag in each.option_strings)
        found[f"jaxsim {name}"] = [f"*{flag}=..." for flag in flags]
    return found


def documented(name, manual):
    """Not a hook: a member of a class is public only if the manual shows it."""
    owner, _, member = name.rpartition(".")
    return owner not in exported() or re.search(rf"[`.]{member}\b", manual)


if __name__ == "__main__":
    pages = (Path(js.__file__).parents[1] / "docs").rglob("*.md")
    manual = "".join(page.read_text() for page in pages if page.stem != "development")
    kept = [pair for pair in interface().items() if documented(pair[0], manual)]
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in kept)
    (Path(__file__).parent / js.__version__ / "interface.json").write_text(f"{{\n{lines}\n}}\n")
