"""The one exception that means "your input", as opposed to "our bug"."""

from pathlib import PurePath
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """An argument, file or message cannot be used. The text names the cause in one line."""


def explain(error: "ValidationError") -> str:
    """What is wrong with a settings file or recipe, in one line."""
    problems = []
    for item in error.errors():
        key = ".".join(map(str, item["loc"]))
        text = item["msg"].removeprefix("Value error, ")
        if item["type"] == "extra_forbidden":
            problems.append(f"unknown key {key!r}")
        elif item["type"] == "missing":
            problems.append(f"{key} is missing")
        elif key and not isinstance(item["input"], dict):
            given = str(item["input"]) if isinstance(item["input"], PurePath) else item["input"]
            problems.append(f"{key} = {given!r}: {text[:1].lower()}{text[1:]}")
        else:
            problems.append(text)
    return "; ".join(problems)
