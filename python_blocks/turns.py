"""Keeping our blocks' NumPy work cheap. benchmarks/speed.py shows the result."""

import functools
import os
import threading

# NumPy drops the interpreter's lock in most calls. Two busy blocks would pass it to and fro hundreds of
# times a second, which costs a third as much as their work, so they take turns of a whole call instead.
TURN = threading.Lock()


@functools.cache
def use_one_blas_thread() -> None:
    """Our matrices are small: more threads would only spin, and treble the CPU time."""
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        import threadpoolctl

        threadpoolctl.threadpool_limits(1, "blas")
