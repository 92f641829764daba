"""The headless flowgraph: source → bandpass → detector → pose stamp → ZMQ PUB."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import pmt
from gnuradio import blocks, gr, zeromq

from avaloc.errors import AvalocError, InputError
from avaloc.hardware.pose.sensor_log import replayed
from avaloc.hardware.sources import make_source, playback_speed
from avaloc.hardware.stream import Source, StreamInfo
from avaloc.records import Pulse, Status
from avaloc.settings import Settings

from . import messages, pose_chain
from .bandpass import Bandpass
from .detector import PulseDetector
from .failure_files import FailureFiles
from .guard import Guarded, guarded
from .heartbeat import Heartbeat
from .pose_source import PoseNews
from .source_block import SourceBlock

_SENT = pmt.intern("sent")
_POLL_S = 0.02
_DELIVERY_S = 0.25  # the stock sink drops what ZMQ has not written when it closes


class _Tap(gr.basic_block, Guarded):
    """Shows each pulse to a callback on its way through."""

    def __init__(self, callback: Callable[[Pulse], None] | None, heartbeat: Heartbeat) -> None:
        gr.basic_block.__init__(self, "Pulse Tap", None, None)
        self._callback = callback
        self._heartbeat = heartbeat
        self.message_port_register_in(messages.PULSES)
        self.message_port_register_out(messages.PULSES)
        self.message_port_register_out(_SENT)
        self.set_msg_handler(messages.PULSES, self._on_pulse)

    @guarded(None)
    def _on_pulse(self, message: Any) -> None:
        if self._callback:
            self._callback(msgspec.json.decode(messages.pdu_json(message), type=Pulse))
        self._heartbeat.tell_change()  # an old pulse must not overtake the news that it is old
        self.message_port_pub(messages.PULSES, message)
        self.message_port_pub(_SENT, message)  # second, so that no status overtakes a pulse that it counts


class Receiver:
    """Runs once. The callbacks come from the flowgraph's threads; `on_pulse` precedes publishing."""

    def __init__(
        self,
        settings: Settings,
        source: Source | None = None,
        publish: bool = False,
        on_pulse: Callable[[Pulse], None] | None = None,
        on_status: Callable[[Status], None] | None = None,
    ) -> None:
        self._settings, self._publish = settings, publish
        self.source = source or make_source(settings, locating=publish and not settings.record.path)
        self.speed = 0.0 if source else playback_speed(settings)
        self.info: StreamInfo | None = None
        self.address = settings.receiver.address  # as bound, once running
        self.on_start: Callable[[StreamInfo], None] | None = None
        self._top = gr.top_block("avaloc receiver")
        self._heartbeat = Heartbeat()
        self._tap = _Tap(on_pulse, self._heartbeat)
        self._heartbeat.on_status, self._heartbeat.ends_with_source = on_status, False
        self._sink: Any = None
        self._recorded: threading.Event | None = None
        self._blocks: list[Any] = []  # GNU Radio crashes if a connected Python block is collected
        self._error: AvalocError | None = None
        self._stopping, self._delivered = threading.Event(), threading.Event()
        self.interrupted = False

    def stop(self) -> None:
        """End `run` from another thread."""
        self.interrupted = True
        self._stopping.set()

    def status(self) -> Status:
        return self._heartbeat.status()

    def sense(self, news: PoseNews) -> None:
        """Give the running flowgraph readings, as a pose source would."""
        self._stamp._post(messages.POSE, messages.to_pdu(news))

    def run(self) -> None:
        """Until the source ends, `stop` is called, or SIGINT or SIGTERM arrives. Raises AvalocError."""
        if self._publish:
            self._bind()
        try:
            with self._signals_stop():
                try:
                    self._build()
                except AvalocError as error:
                    self._fail(error)
                    self._top.disconnect_all()
                self._wire_sink()
                if not self.interrupted:
                    if self.on_start and self.info and not self._error:
                        self.on_start(self.info)
                    self._await_subscribers()
                    self._play()
        finally:
            self.source.close()
            self._top.disconnect_all()
            self._sink = None  # frees the port
        if self._error and not self.interrupted:
            raise self._error

    def _await_subscribers(self) -> None:
        """PUB drops what it sends before they have joined, and a file can be over in milliseconds."""
        joined = time.monotonic() + self._settings.receiver.join_s * self._publish
        while time.monotonic() < joined and not self.interrupted:
            time.sleep(_POLL_S)

    def _bind(self) -> None:
        address = self._settings.receiver.address
        try:
            self._sink = zeromq.pub_msg_sink(address, 100, True)
            self.address = self._sink.last_endpoint().rstrip("\0")
        except RuntimeError as error:
            if "in use" in str(error):
                raise AvalocError(
                    f"{address} is already in use: stop the other receiver, or choose another --address"
                ) from None
            raise InputError(
                f"cannot publish on '{address}' ({error}); write it as tcp://127.0.0.1:45700"
            ) from None

    def _build(self) -> None:
        settings, top = self._settings, self._top
        self.info = self.source.open()
        item = "float" if self.info.centre_hz is None else "complex"
        source = SourceBlock(self.source, item, self.speed)
        source.info = self.info
        bandpass = Bandpass(item, **msgspec.structs.asdict(settings.filter))
        detector = PulseDetector(**msgspec.structs.asdict(settings.detector), receiver=settings.receiver.name)
        detector.traced = False
        if settings.receiver.failures:
            detector.failure_files = FailureFiles(settings.receiver.failures)
        detector.wait_for_delivery = self._delivered.wait
        self._stamp = pose_chain.attach(top, replayed(settings.pose, self.info.name))
        reporting = [source, detector, self._stamp]
        self._blocks = [*reporting, bandpass, self._tap, self._heartbeat, blocks.null_sink(gr.sizeof_float)]
        for channel in range(3):
            top.connect((source, channel), (bandpass, channel))
            top.connect((bandpass, channel), (detector, channel))
        top.connect(detector, self._blocks[-1])
        if settings.record.path:
            from .recorder import Recorder

            recorder = Recorder(settings.record.path, "complex" if settings.record.baseband else item)
            for channel in range(3):
                top.connect((bandpass if settings.record.baseband else source, channel), (recorder, channel))
            top.msg_connect(recorder, messages.RECORDING, self._stamp, messages.RECORDING)
            self._recorded = recorder.finished
            reporting.append(recorder)
            self._blocks.append(recorder)
        if settings.sound.mode == "analogue" and self._publish:
            from .analogue import AnalogueSound

            reporting.append(analogue := AnalogueSound(settings.sound.device, settings.sound.volume))
            self._blocks.append(analogue)
            for channel in range(3):
                top.connect((bandpass, channel), (analogue, channel))
        top.msg_connect(detector, messages.HEALTH, self._stamp, messages.HEALTH)
        for before, after in ((detector, self._stamp), (self._stamp, self._tap)):
            top.msg_connect(before, messages.PULSES, after, messages.PULSES)
        for block in reporting:
            top.msg_connect(block, messages.HEALTH, self._heartbeat, messages.HEALTH)
        for block in self._blocks:
            if isinstance(block, Guarded):
                block.on_failure = self._fail

    def _wire_sink(self) -> None:
        if self._sink is not None:
            self._top.msg_connect(self._tap, "pulses", self._sink, "in")
            self._top.msg_connect(self._heartbeat, "status", self._sink, "in")
        self._top.msg_connect(self._tap, "sent", self._heartbeat, "pulses")

    def _play(self) -> None:
        self._top.start()
        try:
            while not self._stopping.wait(_POLL_S):
                if self._heartbeat.source_ended:
                    self._stamp.flush()
                    if self.status().state == "finished" and (not self._recorded or self._recorded.is_set()):
                        break
            state = "failed" if self._error else "stopped" if self.interrupted else "finished"
            self._heartbeat.close(self._settings.receiver.name, state, str(self._error or ""))
            self._deliver()
        finally:
            self._delivered.set()
            self._top.stop()
            self._top.wait()

    def _deliver(self) -> None:
        if self._sink is None:
            return
        deadline = time.monotonic() + (0.5 if self._stopping.is_set() else 10)
        while self._sink.nmsgs(pmt.intern("in")) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        time.sleep(_DELIVERY_S)

    def _fail(self, error: AvalocError) -> None:
        self._error = self._error or error
        self._stopping.set()
        # The failed block is about to finish, and the sink with it.
        self._heartbeat.close(self._settings.receiver.name, "failed", str(self._error))

    @contextlib.contextmanager
    def _signals_stop(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def handle(*_: object) -> None:
            self.interrupted = True
            threading.Thread(target=self._abort, daemon=True).start()  # a handler must not take locks

        before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _abort(self) -> None:
        self.stop()
        if self.info is None:
            self.source.close()  # a device can take many seconds to open


def detect(
    source: Source, settings: Settings, on_status: Callable[[Status], None] | None = None
) -> list[Pulse]:
    """All pulses of a finite source, through the flowgraph. It neither records nor publishes."""
    pulses: list[Pulse] = []
    settings = msgspec.structs.replace(settings, record=Settings().record)
    receiver = Receiver(settings, source, on_pulse=pulses.append, on_status=on_status)
    receiver.run()
    if receiver.interrupted:
        raise KeyboardInterrupt
    return pulses
