"""Errors inside blocks.

GNU Radio logs an exception from Python and then hangs, or exits 0. Our blocks record it here instead.
"""

import functools
import os
import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar, cast

from avaloc.errors import AvalocError

WORK_DONE = -1  # returning gr.WORK_DONE raises

F = TypeVar("F", bound=Callable[..., Any])


class Guarded:
    """Mixin for blocks. A runner sets `on_failure`; in a GRC flowgraph, which has none, the program ends."""

    on_failure: Callable[[AvalocError], None] | None = None

    def fail(self, error: Exception) -> None:
        if os.environ.get("AVALOC_TRACEBACK"):
            traceback.print_exception(error)
        if not isinstance(error, AvalocError):
            error = AvalocError(f"{type(self).__name__} failed: {type(error).__name__}: {error}")
        if self.on_failure is not None:
            self.on_failure(error)
            return
        print(f"avaloc: {error}", file=sys.stderr, flush=True)
        sys.stdout.flush()
        os._exit(error.exit_code)  # sys.exit() would only end this scheduler thread


def guarded(failed: object = WORK_DONE) -> Callable[[F], F]:
    """Wrap anything that the scheduler calls; after an error it returns `failed`."""

    def decorate(method: F) -> F:
        @functools.wraps(method)
        def wrapper(self: Guarded, *args: Any) -> Any:
            try:
                return method(self, *args)
            except Exception as error:
                self.fail(error)
                return failed

        return cast(F, wrapper)

    return decorate
