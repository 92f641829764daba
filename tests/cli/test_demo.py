import math
import re
import signal
import subprocess
import time

from avaloc.localizer.service.client import request
from tests.support import AVALOC, avaloc, avaloc_json


def test_the_demo_beats_walking_to_the_strongest_signal():
    text = avaloc("demo", "--seed", 4).stdout
    estimate, truth = (
        [float(v) for v in re.search(rf"{row} +x +(\S+) +y +(\S+) +z +(\S+)", text).groups()]
        for row in ("estimate", "truth")
    )
    assert "located" in text and math.dist(estimate, truth) < 0.03
    assert int(re.search(r"strongest signal misses by (\d+) cm", text)[1]) > 20


def test_the_walking_demo_finds_three_victims():
    fixes = avaloc_json("demo", "--walk")
    assert len({tuple(fix["truth"]) for fix in fixes}) == len(fixes) == 3
    assert all(f["status"] == "located" and math.dist((f["x"], f["y"]), f["truth"][:2]) < 0.2 for f in fixes)


def test_the_served_demo_shows_a_search_and_ends_with_its_localizer():
    with subprocess.Popen(
        [*AVALOC, "demo", "--serve", "--port", "0"], stderr=subprocess.PIPE, text=True
    ) as demo:
        try:
            link = next(line for line in demo.stderr if "http://" in line).split()[-1]
            deadline = time.monotonic() + 60
            while not request(link).findings.fixes:
                assert time.monotonic() < deadline
                time.sleep(0.2)
        finally:
            demo.send_signal(signal.SIGTERM)
        assert demo.wait(30) == 0
    assert "no localizer answers" in avaloc("operate", "status", "--url", link, code=1).stderr
