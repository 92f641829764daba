"""A real receiver that is given too little CPU, by stopping and continuing it as a cgroup's quota would."""

import contextlib
import math
import os
import signal
import subprocess
import threading
import time

import zmq

from avaloc import wire
from avaloc.records import Pulse, Status
from tests.localizer.service.rig import until
from tests.support import AVALOC, free_port

PERIOD_S = 0.1  # as Linux's quotas have
LOOK_S = 0.0005


def cpu_s(pid):
    return time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid makes it


def need(pid, seconds):
    """The share of a core that it takes."""
    before = cpu_s(pid)
    time.sleep(seconds)
    return (cpu_s(pid) - before) / seconds


@contextlib.contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def starve(pid, quota, seconds):
    """`quota` is a share of a core. What it takes beyond that in one period, it loses in the next."""
    allowed, end = cpu_s(pid), time.monotonic() + seconds
    try:
        while (began := time.monotonic()) < end:
            allowed = min(allowed, cpu_s(pid)) + quota * PERIOD_S
            if cpu_s(pid) < allowed:
                os.kill(pid, signal.SIGCONT)
            while cpu_s(pid) < allowed and time.monotonic() < began + PERIOD_S:
                time.sleep(LOOK_S)
            os.kill(pid, signal.SIGSTOP)
            time.sleep(max(began + PERIOD_S - time.monotonic(), 0))
    finally:
        os.kill(pid, signal.SIGCONT)


class Watched:
    """`avaloc receive`, and each record that it publishes with the time of its arrival."""

    def __init__(self, *options, env=None):
        self.log = []
        self._address = f"tcp://127.0.0.1:{free_port()}"
        command = [*AVALOC, "receive", "--address", self._address, *map(str, options)]
        self._process = subprocess.Popen(
            command, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        self.pid = self._process.pid
        self._listener = threading.Thread(target=self._listen)

    def __enter__(self):
        self._listener.start()
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self.stderr = self._process.communicate()[1]
        self._listener.join()
        assert "Traceback" not in self.stderr, self.stderr

    def _listen(self):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.subscribe(b"")
            socket.connect(self._address)
            while self._process.returncode is None:
                if socket.poll(100):
                    frame = socket.recv()
                    self.log.append((time.monotonic(), wire.decode(frame)))

    def heard(self, kind, since=0.0, before=math.inf):
        return [(at, record) for at, record in self.log if isinstance(record, kind) and since <= at < before]

    def await_live_pulse(self, since=0.0):
        return until(lambda: [(at, pulse) for at, pulse in self.live_pulses() if at > since])[0]

    def live_pulses(self):
        """Those that came while the last status said `ok`."""
        found, state = [], ""
        for at, record in self.log:
            if isinstance(record, Status):
                state = record.state
            elif isinstance(record, Pulse) and state == "ok":
                found.append((at, record))
        return found

    def origin(self):
        """When t = 0 was by our own clock, or a little later."""
        by_status = (at - status.t for at, status in self.heard(Status) if status.t)
        return min(*by_status, *(at - pulse.t - pulse.duration for at, pulse in self.heard(Pulse)))
