"""A running service as the page and the terminal see it."""

import math
import time
from dataclasses import replace

from avaloc.troubles import Trouble

from ..output import alerts, victims
from ..output.alerts import Alert
from ..output.language import Phrasebook, note
from ..output.screen import Screen, Situation, decide
from ..output.sound import cue
from ..search import SILENT_S
from .link import LinkState
from .service import Service
from .views import Check, Findings, Headline, ReceiverView, State

LATE_S = 3.0  # guidance that lags by more is withheld
NEWS_S = 1.2  # for how long a new beacon is announced


def state_of(service: Service, language: str | None = None) -> State:
    """With a `language` the alerts are in plain words, and without one in a technician's English."""
    now, plain_words = time.monotonic(), Phrasebook(language) if language else None
    words, worker, subscriber = plain_words or Phrasebook(), service.worker, service.subscriber
    common = situation(service, now)
    is_news, receivers = now - worker.found < NEWS_S, []
    found = _alerts(service, common.findings)
    details = [worker.error, *(alert.technical for alert in found)]
    for name, link in subscriber.link_states.items():
        own = of_receiver(common, service, name, now)
        screen = decide(own)
        told = alerts.of_guidance(own, screen) + alerts.of_receiver(own, link, now)
        cause = link.status.message if link.status else ""
        details += [cause, *(alert.technical for alert in told)]
        if screen.kind == "dead" and not language and (text := alerts.sentence(cause or worker.error)):
            screen = replace(screen, lines=(*screen.lines, note("as_sent", text=text)))
        receivers.append(
            ReceiverView(
                name=name,
                state=own.state,
                silent_s=own.silent_s,
                pulse_age_s=None if link.pulsed is None else now - link.pulsed,
                lost=subscriber.sequences.lost(name),
                status=link.status,
                guidance=own.guidance,
                headline=headline(screen, words, is_news),
                alerts=_told(told, plain_words),
                self_test=_self_test(service, name, now),
            )
        )
    if not receivers:
        details.append(f"Nothing from {', '.join(subscriber.addresses)}.")
    played = [link.status.staged for link in subscriber.link_states.values() if link.status]
    staged = alerts.staged(played, common.findings.staged)
    return State(
        now=time.time(),
        headline=receivers[0].headline if receivers else headline(decide(common), words),
        receivers=receivers,
        findings=common.findings,
        measuring=service.measurement.progress() if service.measurement else None,
        alerts=_told(found, plain_words),
        malformed=subscriber.malformed,
        last_malformed=subscriber.last_malformed,
        backlog=worker.backlog,
        journal=str(service.journal.path) if service.journal else None,
        staged=words(staged) if staged else "",
        victims=victims.listed(common, words),
        unstored=service.journal.unstored if service.journal else 0,
        antenna_height_m=service.settings.search.antenna_height_m,
        details=list(filter(None, details)),
    )


def situation(service: Service, now: float) -> Situation:
    """As it is with no receiver."""
    worker, links = service.worker, service.subscriber.link_states
    findings, is_behind = worker.findings, worker.recalling or worker.delay_s > LATE_S
    return Situation(
        findings,
        state="starting" if now < service.due else "absent",
        localizer="failed" if worker.error else "behind" if is_behind else "ok",
        ages={
            f.beacon: _age(f.beacon, findings, links, now - worker.heard.get(f.beacon, math.inf))
            for f in findings.fixes
        },
    )


def of_receiver(common: Situation, service: Service, name: str, now: float) -> Situation:
    link = service.subscriber.link_states[name]
    return replace(
        common,
        receiver=name,
        state=link.state(now),
        silent_s=now - link.heard,
        has_heartbeat=link.status is not None,
        guidance=service.worker.guidance.get(name),
        pulsing=link.is_pulsing(now, SILENT_S),
        is_deaf=link.is_deaf,
        is_skipping=link.warns_of(Trouble.SKIPPED),
        sensing=link.pose is not None or _carries_on(link, name, common.findings),
    )


def _carries_on(link: LinkState, name: str, findings: Findings) -> bool:
    """Whether an IMU follows the antenna from some pulse of this run."""
    runs = {(heard.receiver, heard.run) for hearings in findings.hearings.values() for heard in hearings}
    return bool(link.motion and link.motion.imu and link.motion.imu.steps) and (name, link.run) in runs


def _age(beacon: str, findings: Findings, links: dict[str, LinkState], since_arrival: float) -> float:
    """By the receivers' sample counts and by the monotonic clock, whichever is longer. Never by the date."""
    counted = [
        link.present_t - heard.t
        for heard in findings.hearings.get(beacon, ())
        if (link := links.get(heard.receiver)) and link.run == heard.run
    ]
    known = [age for age in (min(counted, default=-math.inf), since_arrival) if math.isfinite(age)]
    return max(0.0, *known) if known else math.inf


def headline(screen: Screen, words: Phrasebook, is_news: bool = False) -> Headline:
    return Headline(
        kind=screen.kind,
        code=screen.code,
        title=words(f"title_{screen.code}"),
        figure=words(screen.figure) if screen.figure else "",
        detail="\n".join(map(words, screen.lines)),
        turn=screen.turn,
        distance=screen.distance,
        beacon=screen.beacon,
        offers=list(screen.offers),
        sound=cue(screen, is_news),
    )


def _told(found: list[Alert], words: Phrasebook | None) -> list[str]:
    return list(dict.fromkeys(alert.told(words) for alert in found))


def _alerts(service: Service, findings: Findings) -> list[Alert]:
    found, journal, subscriber = [], service.journal, service.subscriber
    if journal and journal.warning:
        found.append(Alert(note("alert_disk"), journal.warning))
    if journal and journal.unstored:
        found.append(Alert(note("alert_unstored", count=journal.unstored)))
    if not (findings.fixes and all(map(findings.is_marked, findings.fixes))):  # else no mark is missing
        # With no name, which may since have gone to a victim who is not found.
        found += [Alert(note("alert_mark_dropped"))] if findings.dropped_marks else []
        found += [Alert(note("alert_damaged"))] if findings.damaged else []
    if findings.fault:
        found.append(Alert(note("alert_fault"), findings.fault))
    if findings.follows and not findings.fixes and not findings.points:
        found.append(
            Alert(note("alert_new_search"), f"New search. The last one is kept as {findings.follows}.")
        )
    if 0 < (absent := len(subscriber.addresses) - len(subscriber.link_states)) < len(subscriber.addresses):
        found.append(Alert(note("alert_absent", absent=absent, total=len(subscriber.addresses))))
    return found


def _self_test(service: Service, name: str, now: float) -> Check | None:
    link, is_storing = service.subscriber.link_states[name], not (service.journal and service.journal.warning)
    trial = service.trials.get(name)
    return trial.check(link.status if link.state(now) == "ok" else None, is_storing, now) if trial else None
