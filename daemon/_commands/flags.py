"""Makes flags from the fields of an `Options` model, so that each is described once."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from typer import Option

from ngarch.daemon._options import Options

Command = Callable[..., None]
Given = Mapping[str, Any]
"""The text of those flags that were given, by field name."""

_METAVARS = {int: "N", float: "X", Path: "PATH"}


def flags_from(**models: type[Options]) -> Callable[[Command], Command]:
    """Replaces each named argument by its model's flags; the command gets them back as `Given`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            groups = {}
            for name, model in models.items():
                flags = {field: arguments.pop(field) for field in _fields(model)}
                groups[name] = {key: text for key, text in flags.items() if text not in (None, [])}
            command(**arguments, **groups)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in models]
        added = [_flag(*item) for model in models.values() for item in _fields(model).items()]
        run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        return run

    return decorate


def _fields(model: type[Options]) -> dict[str, FieldInfo]:
    """A table of tables has no flag."""
    fields = model.model_fields.items()
    return {name: field for name, field in fields if get_origin(field.annotation) is not dict}


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    repeated = get_origin(field.annotation) is tuple
    kind: Any = field.annotation
    if get_origin(kind) is not Literal and get_args(kind):
        kind = get_args(kind)[0]  # The item of a tuple, or the X of X | None.
    # A repeated flag is named for one item, except where that name is taken.
    flag = "--" + (name.removesuffix("s") if repeated and name != "rates" else name).replace(
        "_", "-"
    )
    option = Option(
        f"{flag}/--no-{flag[2:]}" if kind is bool else flag,
        metavar="|".join(get_args(kind))
        if get_origin(kind) is Literal
        else _METAVARS.get(kind, "TEXT"),
        help=f"{field.description}"
        + ("" if field.default in (None, ()) else f"  [default: {field.default}]"),
        show_default=False,
    )
    text: Any = list[str] | None if repeated else bool | None if kind is bool else str | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[text, option]
    )
