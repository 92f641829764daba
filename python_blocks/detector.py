"""The matched-filter pulse detector as a block. A flowgraph embeds a subclass, with its own template."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from avaloc import troubles
from avaloc.arrays import Array, Floats
from avaloc.hardware.stream import Span, StreamInfo
from avaloc.records import Note, Pulse
from avaloc.settings.signal import DetectorSettings, FilterSettings
from avaloc.standard import CARRIER_HZ, CARRIER_TOLERANCE_HZ

from . import messages
from .dsp.detection import Detector
from .dsp.frontend.downconverter import BASEBAND_RATE, Downconverter
from .dsp.frontend.passband import Passband
from .dsp.report.failures import Failure, FailureLog
from .dsp.report.rate_check import PATIENCE_S, RateCheck
from .dsp.report.reporting import Reporter
from .failure_files import FailureFiles
from .guard import guarded
from .live import LiveSetting, checked
from .message_output import MessageOutput
from .schedule import STEP_S
from .stream_input import Stated
from .tagged_block import TaggedBlock

_HEALTH_S = 1.0  # of signal
_BATCH = 4400  # samples per call. Each call costs, but a longer one would hold up a stop
_LINGER_S = 0.7
_WALL_PATIENCE_S = 30.0  # with a rate far too high, the signal's own time hardly passes


class PulseDetector(TaggedBlock):
    """Baseband in; pulse records out on `pulses`, and the matched filter's output in dB as a stream.

    It filters and resamples any input but our bandpass's. `rate` is the input's, unless tags state it.
    """

    threshold_db = LiveSetting()
    min_width_s = LiveSetting()
    max_width_s = LiveSetting()
    calibration = LiveSetting()
    scale = LiveSetting()
    linear_limit = LiveSetting()
    traced = True  # a flowgraph that has no use for the stream saves a pass of the matched filter
    failure_files: FailureFiles | None = None

    def __init__(
        self,
        threshold_db: float = 14.7,
        min_width_s: float = 0.07,
        max_width_s: float = 0.9,
        calibration: str = "",
        scale: float = 0.0,
        receiver: str = "rx1",
        *,  # GRC would pass a further argument, with no value, to embedded blocks that users have saved
        linear_limit: float = 0.0,
        rate: float = 0.0,
    ) -> None:
        super().__init__(
            Stated("Pulse Detector", rate, BASEBAND_RATE, CARRIER_HZ), np.complex64, np.float32, outputs=1
        )
        self.wanted: dict[str, Any] = {
            "threshold_db": threshold_db,
            "min_width_s": min_width_s,
            "max_width_s": max_width_s,
            "calibration": calibration,
            "scale": scale,
            "linear_limit": linear_limit,
        }
        self._reporter = Reporter(str(receiver))
        self._failures = FailureLog(self._save)
        self._detector: Detector | None = None
        self._check = RateCheck("")
        self._outbox: list[tuple[Any, Any]] = []
        self._skipped_s = 0.0  # for being too old
        self._progressed = 0.0  # when the heartbeat last heard how far we are
        self._output = MessageOutput(self, messages.HEALTH, messages.PULSES)  # GRC draws the last on top
        # When this block finishes, so do the message blocks after it, and the ZMQ sink drops its queue.
        self.wait_for_delivery: Callable[[], object] = lambda: time.sleep(_LINGER_S)

    def template(self, t: Floats, width_s: float) -> ArrayLike:
        """The envelope that the matched filter seeks, real or complex, at `t` seconds into a pulse.

        Override it to try another. It is called for each width of the bank, and its scale does not matter.
        """
        return np.ones_like(t)

    def _settings(self) -> DetectorSettings:
        self._applied = wanted = self.wanted
        # Two sliders can cross on their way.
        low, high = sorted((wanted["min_width_s"], wanted["max_width_s"]))
        return checked(wanted | {"min_width_s": low, "max_width_s": high}, DetectorSettings, "Pulse Detector")

    def begin(self, info: StreamInfo) -> None:
        self.announce(info)
        self._traced = 0
        self._front = None if info.filtered_hz else Downconverter(info, _band(info.rate))
        baseband = self._front.info if self._front else info
        self._detector = Detector(
            baseband,
            self._settings(),
            self._reporter,
            self._time(),
            self.template,
            self.traced,
            self._failures,
        )
        if self._check.claim != self.provenance.unproven:
            self._check = RateCheck(self.provenance.unproven)
        self._since = self._time(), time.monotonic()
        if info.centre_hz != CARRIER_HZ:
            self.say(
                f"Pulse Detector: a tag says that {info.name} is not centred on 457 kHz, so it is moved "
                "there. If a stock block has done that, put a Tag Gate after it, and set the Sample rate"
            )
        if self.provenance.stock:
            self._output.hold()
        self._report()
        self._send()

    def limit(self, room: int) -> int:
        return _BATCH * (self._front.decimation if self._front else 1)

    def take(self, inputs: list[Array], clipped: list[Span], epoch: float | None) -> None:
        detector, front = self._running, self._front
        if self.wanted is not self._applied:
            detector.configure(self._settings())
        if epoch is not None:
            self._reporter.epoch = epoch
        inputs = inputs[: detector.info.channels]
        if front:
            spans = [front.span(front.consumed + start, front.consumed + stop) for start, stop in clipped]
            self._detect(
                front.process([x.real for x in inputs] if front.source.centre_hz is None else inputs), spans
            )
        else:
            at = detector.position - detector.skipped
            self._detect(np.array(inputs), [Span(at + start, at + stop) for start, stop in clipped])
        if self._is_overdue():
            self._doubt_rate()
        if self.schedule and time.monotonic() - self._progressed > STEP_S:
            self._tell_progress()
        self._send()

    def drop(self, count: int) -> None:
        detector, front = self._running, self._front
        self._skipped_s += count / (front.source.rate if front else detector.info.rate)
        self._tell_progress()
        self._detect(front.miss(count) if front else np.full((detector.info.channels, count), np.nan), [])
        self._send()

    def _tell_progress(self) -> None:
        self._progressed = time.monotonic()
        progress = {"from": "progress", "schedule": self.schedule, "skipped_s": self._skipped_s}
        self._outbox.append((messages.HEALTH, progress))

    def _detect(self, samples: Array, clipped: list[Span]) -> None:
        detector = self._running
        step = round(_HEALTH_S * detector.info.rate)
        for first in range(0, max(1, samples.shape[1]), step):
            self._publish(detector.process(samples[:, first : first + step], () if first else clipped))
            if self._time() - self._reported >= _HEALTH_S or self._reporter.antenna.dead != self._dead:
                self._report()

    def skip(self, seconds: float) -> None:
        if self.schedule and self.schedule.stale_s():
            self._skipped_s += seconds
        self._publish(self._running.skip(seconds))

    def end(self) -> None:
        if self._front:
            self._detect(self._front.flush(), [])
        self._publish(self._running.flush())
        self._send()

    def linger(self) -> None:
        self._report(finished=True)
        self._send()
        self.wait_for_delivery()

    @guarded(True)
    def stop(self) -> bool:
        if self.provenance.stock and self._detector and not self._ended:
            self._ended = True
            self.end()
            self._report(finished=True)
            self._send()
            self.wait_for_delivery()
        self._output.release()
        return True

    @property
    def _running(self) -> Detector:
        assert self._detector is not None
        return self._detector

    def _save(self, failure: Failure) -> str:
        return self.failure_files.save(failure, self._running.info) if self.failure_files else ""

    def _time(self) -> float:
        return self._detector.time if self._detector else 0.0

    def _publish(self, pulses: list[Pulse]) -> None:
        for pulse in pulses:
            self._outbox.append((messages.PULSES, pulse))
            if self._check.claim:
                self._check.hear(pulse)
        if trace := self._running.trace:
            self.emit(self._at_input_rate(10 * np.log10(np.maximum(np.concatenate(trace), 1.0)))[None])
            trace.clear()

    def _at_input_rate(self, trace: Floats) -> Floats:
        if not self._front:
            return trace
        step, first = self._front.interpolation, self._traced
        self._traced += len(trace)
        return trace[-first % step :: step].repeat(self._front.decimation)

    def _is_overdue(self) -> bool:
        signal_s, wall_s = self._since
        return self._time() - signal_s > PATIENCE_S or time.monotonic() - wall_s > _WALL_PATIENCE_S

    def _doubt_rate(self, finished: bool = False) -> list[Note]:
        doubts = self._check.troubles(finished or self._is_overdue()) if self._check.claim else []
        self.say(*self.provenance.warnings, *map(troubles.warning_text, doubts))
        return doubts

    def _report(self, finished: bool = False) -> None:
        self._reported = self._time()
        self._dead = self._reporter.antenna.dead
        health = self._running.health()
        health |= troubles.warning_keys(health["warning_codes"] + self._doubt_rate(finished))
        health["warnings"] += self.provenance.warnings
        if "interference" in health:
            health["interference"] = list(map(troubles.with_message, health["interference"]))
        health |= {"from": "detector", "state": "finished" if finished else "ok"}
        self._outbox.append((messages.HEALTH, health))

    def _send(self) -> None:
        """After the work, since the blocks that wake would fight it for the interpreter."""
        outbox, self._outbox = self._outbox, []
        for port, message in outbox:
            self._output.publish(port, messages.to_pdu(message))


def _band(rate: float) -> Passband:
    """The default one, or of a slow stream the middle half, which a stock filter's skirts leave flat."""
    default = FilterSettings()
    return Passband(min(default.bandwidth_hz, max(rate / 4, CARRIER_TOLERANCE_HZ)), default.transition_hz)
