"""The package's exceptions, split by whose fault they are: the input's or the engine's."""


class InputError(ValueError):
    """An input cannot be used. The message names the place and the cure."""


class EngineError(RuntimeError):
    """The input was fine, but Ray or a region failed or missed its deadline."""


class JobError(EngineError):
    """The error when a region fails at one call or stream, while all its other work goes on."""


class UnavailableError(EngineError):
    """The error when a request cannot be served just now, for the reason given. Asking again later is safe."""
