"""Errors that reach the user as one message and an exit code, never as a traceback."""

EXIT_NO_POSITION = 3


class AvalocError(Exception):
    """A device or runtime failure."""

    exit_code = 1


class OutputClosed(AvalocError):
    """Whoever read our output, such as `head`, has had enough."""

    exit_code = 141


class DeviceError(AvalocError):
    """A scope, radio or pose sensor cannot be used."""


class InputError(AvalocError):
    """A file, setting or argument is wrong. The message names the file, the place and the cause."""

    exit_code = 2
