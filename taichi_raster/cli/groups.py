"""Declaring a group of options once, for any number of commands."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from taichi_raster.backend import notices

Command = Callable[..., None]
T = TypeVar("T")


def converted(group: Callable[..., dict[str, Any]], convert: Callable[[dict[str, Any]], T]) -> Callable[..., T]:
    """A group with the same options, which gives what `convert` makes of its keys."""

    @functools.wraps(group)
    def run(*values: Any, **named: Any) -> T:
        return convert(group(*values, **named))

    return run


def with_groups(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the options of other functions.

    Each keyword names a parameter of the command. On the command line, the parameters of that keyword's function
    take its place, and the command receives what the function makes of them. Every command that renders comes
    through here, so this is also where a slow first run is explained.
    """

    def decorate(command: Command) -> Command:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        parameters = [
            member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, parameter in inspect.signature(command).parameters.items()
            for member in (members[name].values() if name in groups else [parameter])
        ]

        def run(**values: Any) -> None:
            made = {name: group(**{key: values.pop(key) for key in members[name]}) for name, group in groups.items()}
            with notices.also_in_logs():
                command(**values, **made)

        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return run

    return decorate
