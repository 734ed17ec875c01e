"""Every name, keyword, flag and endpoint of release 56453e1 is still there. Add to the list, but never take away."""

import dataclasses
import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
import typer
from support.domains import classify

import ray_hodge
from ray_hodge.cli.commands import app
from ray_hodge.live.server.guard import Guard
from ray_hodge.live.server.serving import _application

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text())


def test_names():
    assert set(RELEASED["names"].split()) <= set(ray_hodge.__all__)
    assert all(getattr(ray_hodge, name) for name in ray_hodge.__all__)
    assert issubclass(ray_hodge.InputError, ValueError)
    assert issubclass(ray_hodge.EngineError, RuntimeError)


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_arguments_keep_their_order_names_and_defaults(name):
    positional, _, keywords = RELEASED["functions"][name].partition("*")
    parameters = inspect.signature(attrgetter(name)(ray_hodge)).parameters.values()
    parameters = [each for each in parameters if each.name != "self"]
    now = " ".join(
        each.name if each.default is each.empty else f"{each.name}={each.default!r}"
        for each in parameters
        if each.kind is each.POSITIONAL_OR_KEYWORD
    )
    assert f"{now} ".startswith(f"{positional.strip()} ".lstrip())
    assert set(keywords.split()) <= {each.name for each in parameters}
    assert all(each.name in positional.split() for each in parameters if each.default is each.empty)


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_attributes(name):
    kind = getattr(ray_hodge, name)
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else vars(classify())
    assert set(RELEASED["attributes"][name].split()) <= {*fields, *dir(kind)}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_flags(name):
    command = typer.main.get_command(app).commands[name]
    assert set(RELEASED["commands"][name].split()) <= {flag for each in command.params for flag in each.opts}


def test_endpoints():
    async def handler(_): ...

    class Handlers:
        def __getattr__(self, _):
            return handler

    routes = _application(Handlers(), Handlers(), Handlers(), Handlers(), Guard(None)).router.routes()
    assert set(RELEASED["endpoints"]) <= {f"{route.method} {route.resource.canonical}" for route in routes}
