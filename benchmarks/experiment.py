"""`locate` on the paper's experiment and on a measured coil: python -m benchmarks.experiment [RUNS]"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from avaloc.hardware.captures import write_sigmf
from avaloc.hardware.simulation import Scene, Simulator, Transmitter, Waypoint
from benchmarks.burials import MOMENT_AM2, direction, field, ring
from tests.support import ROOT, avaloc_json

BEACON = (2.80, 3.36, -0.71)
COIL = (0.310, 0.324, -1.957)  # by its authors' calibration
WEAKEST_DB = 45.0


def write_survey(folder, scenes, **converter):
    """A 2 s capture of each scene, and the points file that lists them."""
    rows = ["x,y,z,heading,pitch,roll,capture"]
    for number, scene in enumerate(scenes, 1):
        path = write_sigmf(Simulator(scene, duration_s=2, seed=number, **converter), folder / f"p{number}")
        rows.append(",".join(map(str, (*scene.path[0].position, *scene.path[0].attitude, path.name))))
    (folder / "points.csv").write_text("\n".join(rows) + "\n")
    return folder / "points.csv"


def paper_scenes(rng):
    """Five points about 2 m from a mark near the beacon. The weakest hears an E/N0 of 45 dB."""
    places = ring(rng, radius=2.0) * (1, 1, 0) + (*(BEACON[:2] + rng.uniform(-0.3, 0.3, 2)), 0)
    moment, offset_hz = MOMENT_AM2 * direction(rng), rng.uniform(-80, 80)
    strength = np.linalg.norm(field(places, BEACON, moment), axis=1)
    noise = strength.min() / Scene(noise_floor=1).amplitude(WEAKEST_DB, 0.1)
    for place in places.tolist():
        beacon = Transmitter(
            position=BEACON, moment=tuple(moment), offset_hz=offset_hz, start_s=rng.uniform(-1, 0)
        )
        full_scale = strength.max() + 8 * noise * 500e3**0.5
        yield Scene(
            beacon=(beacon,), path=(Waypoint(position=place),), noise_floor=noise, full_scale=full_scale
        )


def miss(fix, truth):
    return np.array([fix["x"], fix["y"], fix["z"]]) - truth


def main(runs=10):
    errors, radii = [], []
    for seed in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            (fix,) = avaloc_json(
                "locate", write_survey(Path(folder), paper_scenes(np.random.default_rng(seed)))
            )
        errors.append(miss(fix, BEACON))
        radii.append(fix["radius95"])
    rows = [(f"The paper's experiment, worst of {runs}", max(errors, key=np.linalg.norm), np.median(radii))]
    if (coil := ROOT.parent / "shared/data/dipole/coil.csv").exists():
        (fix,) = avaloc_json("locate", coil)
        rows.append(("Measured coil, 128 points", miss(fix, COIL), fix["radius95"]))
    print("| Data | Error, cm | Horizontal error, cm | `radius95`, cm |\n|---|---|---|---|")
    for name, error, radius in rows:
        cells = (f"{100 * metres:.2f}" for metres in (np.linalg.norm(error), np.hypot(*error[:2]), radius))
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
