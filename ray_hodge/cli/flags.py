"""Giving commands the flags of shared options, and turning their text into the values that the API takes."""

import csv
import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ray_hodge.base.errors import InputError
from ray_hodge.base.options import OPTIONS, flag


def with_flags(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags in place of its `options` argument, which gets their values as the API takes them."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: value for name in names if (value := arguments.pop(name)) is not None}
            command(options=_options(flags), **arguments)

        parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
        for name, each in OPTIONS.items():
            spelling = [flag(name)] if each.kind is bool else []  # with no --no-… beside it
            option = Option(*spelling, metavar=each.placeholder or None, help=each.help, rich_help_panel=each.panel)
            annotation = Annotated[each.kind | None, option]  # type: ignore[name-defined]
            parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            parameters += [parameter] if name in names else []
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _options(flags: dict[str, Any]) -> dict[str, Any]:
    for file_option, disc_option in ("gates", "gate"), ("zones", "zone"):
        files = [flags[file_option]] if file_option in flags else []
        discs = [_gate(text, flag(disc_option)) for text in flags.pop(disc_option, [])]
        if files or discs:
            flags[file_option] = files + discs
    if "add_gate" in flags:
        flags["add_gate"] = [_gate(text, "--add-gate") for text in flags["add_gate"]]
    flags |= {name: _names(flags[name], flag(name)) for name in ("landmarks", "carry") if name in flags}
    for name in ("forms", "detail"):
        if (number := flags.get(name, "")).isdecimal() and len(number) < 20:
            flags[name] = int(number)
    if "landmark" in flags:
        flags["landmark"] = list(map(_landmark, flags["landmark"]))
    if "bbox" in flags:
        flags["bbox"] = _numbers(flags["bbox"]) or flags["bbox"]
    if "mark" in flags:
        marks = list(map(_mark, flags["mark"]))
        names = [name for name, _ in marks]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"--mark: two faces are named {twice[0]!r}. Give each its own name.")
        flags["mark"] = dict(marks)
    if "fill" in flags:
        flags["fill"] = [_numbers(text) if len(_numbers(text)) == 2 else text for text in flags["fill"]]
    return flags


def _names(text: str, flag: str) -> list[str]:
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    if not (names := [name.strip() for name in cells if name.strip()]):
        raise InputError(f"{flag} names nothing. Give at least one name, or leave it out.")
    return names


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        return ()


def _gate(text: str, flag: str) -> dict[str, Any]:
    import shapely  # which --help can do without

    name, _, ids = text.partition("=@")
    if ids and name.strip():
        return {name.strip(): _names(ids, flag)}
    name, _, numbers_text = text.rpartition("=")
    corners = [_numbers(each) for each in numbers_text.split(":")]
    if name.strip() and corners[1:] and all(len(corner) == 2 for corner in corners):
        return {name.strip(): shapely.LineString(corners)}
    cells = numbers_text.split(",")
    level = [cells.pop(2).strip()] if len(cells) == 4 else []
    if not name.strip() or len(numbers := _numbers(",".join(cells))) != 3:
        raise InputError(f"{flag} {text!r} cannot be read. Write NAME=X,Y,RADIUS, such as Pier=-74.01,40.70,250.")
    return {name.strip(): (*numbers[:2], *level, numbers[2])}


def _landmark(text: str) -> Path | dict[str, tuple[float, ...]]:
    name, _, numbers_text = text.rpartition("=")
    if name.strip() and len(point := _numbers(numbers_text)) == 2:
        return {name.strip(): point}
    if not Path(text).exists():
        raise InputError(f"--landmark {text!r} is no file and no point. Write NAME=X,Y, such as Tower=-74.01,40.70.")
    return Path(text)


def _mark(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, numbers_text = text.rpartition("=")
    if len(point := _numbers(numbers_text)) != 2:
        raise InputError(f"--mark {text!r} cannot be read. Write NAME=X,Y, such as Pond=12,40.")
    return name.strip() or f"face at {numbers_text}", point
