"""Changes Ray's settings for the length of a `with` block, and puts them back. This rests on details of Ray 2.61."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import ignoring_warnings

_NO_REPORTS_OR_UPLOADS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_VARIABLES_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")


@contextmanager
def imported_ray(**variables: str) -> Iterator[Any]:
    """Import Ray with its usage reports off and the given environment variables set, and yield the module."""
    try:
        with environment(_NO_REPORTS_OR_UPLOADS | variables, also_restore=_VARIABLES_SET_BY_RAY):
            import ray

            _reread_environment()
            yield ray
    finally:
        _reread_environment()


def init_ray(ray: Any, address: str, **options: Any) -> None:
    """Call `ray.init` quietly, and turn its failures into errors that name a cure."""
    try:
        # Ray would print each death of an actor on standard output, among the results.
        with ignoring_warnings(), replaced_attribute(ray._private.worker, "listen_error_messages", lambda *_: None):
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR, **options)
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"the Ray cluster at {address} wants its token. Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN to its secret."
        ) from None
    except Exception as error:
        raise EngineError(f"Ray ({address}) cannot be used: {error}\nTo run without it, use --engine local.") from error


@contextmanager
def environment(values: dict[str, str], also_restore: tuple[str, ...] = ()) -> Iterator[None]:
    """Set environment variables for a `with` block, and then restore them and those named in `also_restore`."""
    old_values = {name: os.environ.get(name) for name in (*values, *also_restore)}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in old_values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def replaced_attribute(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Replace an object's attribute for a `with` block, to change what Ray has no setting for.

    A missing attribute raises AttributeError, so that a change in Ray cannot quietly undo the replacement.
    """
    old_value = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, old_value)


def _reread_environment() -> None:
    """Make Ray read its environment variables again. It reads them once, which may have been before we set them."""
    from ray import _raylet
    from ray._private import ray_constants as constants

    is_cluster_by_default = not constants.IS_WINDOWS_OR_OSX
    constants.ENABLE_RAY_CLUSTER = constants.env_bool(constants.ENABLE_RAY_CLUSTERS_ENV_VAR, is_cluster_by_default)
    constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = constants.env_bool("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = constants.env_bool("RAY_DISABLE_FAILURE_SIGNAL_HANDLER", False)
    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()
