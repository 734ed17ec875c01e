"""Adds the flags of shared options to commands, and parses their text into the values that the API takes.

`base/options.py` describes each option once. Typer finds a command's flags in its signature, so `with_flags` wraps the
command in a function whose signature has one more parameter for each option that is named.
"""

import csv
import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ray_hodge.base.errors import InputError
from ray_hodge.base.options import OPTIONS, flag

_MAX_DIGITS = 19  # in a count. Longer text is passed on as it is, for the API to judge


def with_flags(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a decorator that gives a command a flag for each named option.

    The command's `options` argument gets the flags that the user gave, with their values as the API takes them.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in names}
            flags = {name: value for name, value in values.items() if value is not None}
            command(options=_parse_flags(flags), **arguments)

        declared = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in declared if parameter.name != "options"]
        # The order of OPTIONS is the order in the help.
        parameters += [_flag_parameter(name) for name in OPTIONS if name in names]

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _flag_parameter(name: str) -> inspect.Parameter:
    """Make the keyword parameter from which Typer builds the flag of one shared option."""
    option = OPTIONS[name]
    # Naming a boolean flag keeps Typer from adding a --no-… beside it.
    spelling = [flag(name)] if option.kind is bool else []
    typer_option = Option(*spelling, metavar=option.placeholder or None, help=option.help, rich_help_panel=option.panel)
    annotation = Annotated[option.kind | None, typer_option]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _parse_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """Turn the values of command-line flags into the options that the API takes, in place, and return them."""
    _merge_places(flags, file_option="gates", inline_option="gate")
    _merge_places(flags, file_option="zones", inline_option="zone")
    if "add_gate" in flags:
        flags["add_gate"] = [_parse_place(text, "--add-gate") for text in flags["add_gate"]]

    for name in ("landmarks", "carry"):
        if name in flags:
            flags[name] = _parse_names(flags[name], flag(name))

    # Each of these is a count, or a word such as "all".
    for name in ("forms", "detail"):
        text = flags.get(name, "")
        if text.isdecimal() and len(text) <= _MAX_DIGITS:
            flags[name] = int(text)

    if "landmark" in flags:
        flags["landmark"] = [_parse_landmark(text) for text in flags["landmark"]]
    if "bbox" in flags:
        flags["bbox"] = _parse_numbers(flags["bbox"]) or flags["bbox"]
    if "mark" in flags:
        flags["mark"] = _parse_marks(flags["mark"])
    if "fill" in flags:
        flags["fill"] = [_parse_point(text) or text for text in flags["fill"]]
    return flags


def _merge_places(flags: dict[str, Any], file_option: str, inline_option: str) -> None:
    """Put a file of gates or zones, and those written out on the command line, in one list under the file's option."""
    files = [flags[file_option]] if file_option in flags else []
    places = [_parse_place(text, flag(inline_option)) for text in flags.pop(inline_option, [])]
    if files or places:
        flags[file_option] = files + places


def _parse_names(text: str, flag_name: str) -> list[str]:
    """Parse a list of names with commas between them, quoted as in CSV. An empty list is refused."""
    one_line = " ".join(text.splitlines())
    cells = next(csv.reader([one_line], skipinitialspace=True), [])
    names = [cell.strip() for cell in cells if cell.strip()]
    if not names:
        raise InputError(f"{flag_name} names nothing. Give at least one name, or leave it out.")
    return names


def _parse_numbers(text: str) -> tuple[float, ...]:
    """Parse numbers with commas between them, giving an empty tuple if any part is not a number."""
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        return ()


def _parse_point(text: str) -> tuple[float, ...] | None:
    """Parse X,Y as a pair of numbers, giving None for any other text."""
    numbers = _parse_numbers(text)
    return numbers if len(numbers) == 2 else None


def _parse_place(text: str, flag_name: str) -> dict[str, Any]:
    """Parse a gate or a zone that is written on the command line, and return its shape under its name.

    The forms are NAME=@ID,... for nodes, NAME=X,Y:X,Y for a line, NAME=X,Y,RADIUS for a disc, and NAME=X,Y,Z,RADIUS for
    a disc at a height or on a floor.
    """
    import shapely  # which --help can do without

    name, _, node_ids = text.partition("=@")
    if node_ids and name.strip():
        return {name.strip(): _parse_names(node_ids, flag_name)}

    name, _, shape_text = text.rpartition("=")
    name = name.strip()
    corners = [_parse_numbers(corner_text) for corner_text in shape_text.split(":")]
    is_line = len(corners) > 1 and all(len(corner) == 2 for corner in corners)
    if name and is_line:
        return {name: shapely.LineString(corners)}

    cells = shape_text.split(",")
    level = []
    if len(cells) == 4:
        level.append(cells.pop(2).strip())  # kept as text, as it may be the name of a floor
    numbers = _parse_numbers(",".join(cells))
    if not name or len(numbers) != 3:
        raise InputError(f"{flag_name} {text!r} cannot be read. Write NAME=X,Y,RADIUS, such as Pier=-74.01,40.70,250.")

    x, y, radius = numbers
    return {name: (x, y, *level, radius)}


def _parse_landmark(text: str) -> Path | dict[str, tuple[float, ...]]:
    """Parse the value of --landmark, which is either NAME=X,Y or the path of a file."""
    name, _, point_text = text.rpartition("=")
    point = _parse_point(point_text)
    if name.strip() and point:
        return {name.strip(): point}

    if not Path(text).exists():
        raise InputError(f"--landmark {text!r} is no file and no point. Write NAME=X,Y, such as Tower=-74.01,40.70.")
    return Path(text)


def _parse_marks(texts: list[str]) -> dict[str, tuple[float, ...]]:
    """Parse all values of --mark as points by name, and refuse a name that is used twice."""
    marks = [_parse_mark(text) for text in texts]
    names = [name for name, _ in marks]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--mark: two faces are named {name!r}. Give each its own name.")
    return dict(marks)


def _parse_mark(text: str) -> tuple[str, tuple[float, ...]]:
    """Parse one value of --mark, NAME=X,Y, as a name and a point. With no name, it is named after the point."""
    name, _, point_text = text.rpartition("=")
    point = _parse_point(point_text)
    if not point:
        raise InputError(f"--mark {text!r} cannot be read. Write NAME=X,Y, such as Pond=12,40.")
    return name.strip() or f"face at {point_text}", point
