"""Stored marks and choices keep to their victims, whatever happens to the journal."""

import json

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.errors import InputError
from avaloc.localizer.service import seal
from avaloc.localizer.service.entries import Header, Mark
from avaloc.localizer.service.journal import JournalReader, header
from avaloc.localizer.service.replay import replay
from avaloc.scenarios import journals
from avaloc.scenarios.journals import CHOSEN, FOUND
from avaloc.scenarios.rigs import Kit
from avaloc.settings import Settings
from tests.localizer.service.bench import Bench
from tests.localizer.service.rig import serving
from tests.localizer.service.test_journal import PULSE, plain, write
from tests.localizer.tracker.records import in_order, train


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    journals.write_search(path := tmp_path_factory.mktemp("journal") / "whole", 1, Kit())
    return path.read_bytes()


def test_no_damage_moves_a_mark_or_a_choice_or_brings_a_mark_back(whole, tmp_path):
    examine, random = journals.Examiner(tmp_path / "j"), np.random.default_rng(0)
    assert examine(whole) == ({FOUND}, {CHOSEN}, False)
    for copy in [*journals.damaged_bytes(whole, random, 211), *journals.damaged_blocks(whole, random, 1500)]:
        after = examine(copy)
        assert after.marked <= {FOUND} and after.chosen <= {CHOSEN}
        assert after.is_told or copy.split() == whole.split()
        if all(line in copy for line in whole.splitlines() if b'"type":"mark"' in line):
            assert after.marked == {FOUND}


def test_any_damaged_byte_is_noticed_and_costs_at_most_its_line(tmp_path):
    entries = [header(Settings()), Mark(beacon="1"), PULSE]
    path = write(tmp_path / "j", entries)
    whole = path.read_bytes()
    for place, copy in enumerate(journals.damaged_bytes(whole, np.random.default_rng(0))):
        path.write_bytes(copy)
        reader, line = JournalReader(path), whole.count(b"\n", 0, place)
        spared = entries if whole[place] == ord("\n") else entries[:line] + entries[line + 1 :]
        assert plain(reader) == plain(spared)
        assert reader.warning or copy.split() == whole.split()


@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"\x9c{"])
def test_a_journal_that_lay_in_one_lost_block_is_taken_up(tmp_path, fill):
    (path := tmp_path / "j.jsonl").write_bytes(fill * 1000)
    assert plain(JournalReader(write(path, [PULSE]))) == plain([PULSE])


def test_a_later_release_is_still_told_from_damage(tmp_path):
    path = write(tmp_path / "j", [header(Settings())])
    path.write_bytes(path.read_bytes() + seal.sealed(msgspec.json.encode(Header(version=2))))
    with pytest.raises(InputError, match="line 2: version 2"):
        replay(path)


def test_serve_starts_on_a_damaged_journal_and_tells_of_a_mark_that_it_cannot_place(whole, tmp_path):
    lines = whole.splitlines(keepends=True)
    kept = [line for line in lines[1:] if abs(json.loads(line).get("freq_hz", 0) - 457e3 - FOUND) > 5]
    (path := tmp_path / "j").write_bytes(b"".join([b"\x07" + lines[0][1:], *kept]))
    with serving("--journal", path) as (_, server):
        state = server.having(1)
        assert server.said("skipped damaged line 1")
    assert len(state["victims"]) == 2 and not any(fix["marked"] for fix in state["findings"]["fixes"])
    dropped, damaged = state["alerts"]
    assert "stored mark is lost" in dropped and "stored search is damaged" in damaged


def test_the_service_stores_whom_a_mark_means(monkeypatch, tmp_path):
    bench = Bench(monkeypatch, path := tmp_path / "j")
    for pulse in in_order(train("a", 9), train("b", 9, start=0.6, offset=-30)):
        bench.pulse(pulse)
    bench.state()
    bench.act(Mark(beacon="2"))
    bench.service.close()
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([lines[0], b"#", *lines[1:]]).replace(b"#{", b"#"))
    findings = replay(path).session.findings()  # without its first pulse, "a" is confirmed second
    assert [
        (round(b.freq_hz), f.beacon, f.marked) for b, f in zip(findings.beacons, findings.fixes, strict=True)
    ] == [
        (456_970, "1", True),
        (457_012, "2", False),
    ]


def by_an_earlier_release(path, entries):
    """With no seals, and marks that hold only a name."""
    path.write_bytes(b"".join(e if isinstance(e, bytes) else msgspec.json.encode(e) + b"\n" for e in entries))
    session, _, warnings, _ = replay(path)
    findings = session.findings()
    marked = [
        round(b.freq_hz - 457e3) for b, f in zip(findings.beacons, findings.fixes, strict=True) if f.marked
    ]
    return marked, findings.dropped_marks, warnings


A, B = train("rx", 9), train("rx", 9, start=0.6, offset=-30)
LATER = train("rx", 9, start=20.1, offset=60)
AT_HAND = {"snr_db": 120}


def test_a_bare_name_is_dropped_if_damage_may_have_shifted_it(tmp_path):
    heard = in_order(A, B)
    marked, dropped, warnings = by_an_earlier_release(
        tmp_path / "j", [Header(), b"#\n", *heard[1:], Mark(beacon="1")]
    )
    assert (marked, dropped) == ([], ["1"]) and "dropped the mark stored for victim 1" in warnings[1]
    entries = [Header(), *heard[:-1], b"#\n", *LATER, Mark(beacon="1"), Mark(beacon="3")]
    assert by_an_earlier_release(tmp_path / "j", entries)[:2] == ([12], ["3"])


def test_a_power_cut_costs_no_bare_name(tmp_path):
    entries = [Header(), *A, b'{"type":"pulse","vers\0\0\0\n', Header(), *LATER, Mark(beacon="2")]
    assert by_an_earlier_release(tmp_path / "j", entries)[:2] == ([60], [])


def test_a_bare_name_that_twins_shared_goes_to_the_one_at_hand_or_to_none(tmp_path):
    twin = [replace(pulse, receiver="rx2") for pulse in train("rx", 9, start=0.7, offset=15, **AT_HAND)]
    entries = [Header(), *in_order(A, twin), Mark(beacon="1")]
    assert by_an_earlier_release(tmp_path / "j", entries)[:2] == ([15], [])
    far = [replace(pulse, receiver="rx2") for pulse in train("rx", 9, start=0.7, offset=15)]
    assert by_an_earlier_release(tmp_path / "j", [Header(), *in_order(A, far), Mark(beacon="1")])[:2] == (
        [],
        ["1"],
    )


def test_a_twin_that_is_now_listed_shifts_no_later_name(tmp_path):
    twin = [replace(pulse, receiver="rx2") for pulse in train("rx", 9, start=0.7, offset=15)]
    found = train("rx", 9, start=20.1, offset=-70, width=0.2, **AT_HAND)
    entries = [Header(), *in_order(A, twin), *found, Mark(beacon="2")]
    assert by_an_earlier_release(tmp_path / "j", entries)[:2] == ([-70], [])
