"""The simulation and the experiment of Mayr, Stichler and Waizmann."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from avaloc.hardware.captures import write_sigmf
from avaloc.hardware.simulation import Scene, Simulator, Transmitter, Waypoint
from avaloc.localizer.estimation import fit
from avaloc.localizer.estimation.survey.mayr import search

from ..arrays import Floats
from ..dipole import static_field
from .burials import MOMENT_AM2, Burial, direction, field, pentagon, ring

BEACON = (2.80, 3.36, -0.71)
COIL = (0.310, 0.324, -1.957)  # by its authors' calibration
WEAKEST_DB = 45.0


class Cell(NamedTuple):
    """RMS errors in metres, each as (horizontal, depth)."""

    bound: np.ndarray
    fit: np.ndarray
    mayr: np.ndarray
    coverage: float


def rms(squares: Floats | list[Floats]) -> Floats:
    x, y, z = np.mean(squares, axis=0)
    return np.sqrt([x + y, z])


def mayr_errors(burials: list[Burial]) -> Floats:
    """Of the burials for which the paper's solver gives a position."""
    trials = [(search(burial.points), burial) for burial in burials]
    return np.array([trial.position - burial.beacon for trial, burial in trials if trial])


def simulate(depth: float, p: float, trials: int, mayr_trials: int = 0) -> Cell:
    """Every fix counts, whatever its status."""
    rng = np.random.default_rng([round(depth * 10), round(p * 100)])
    burials = [pentagon(rng, depth, p) for _ in range(trials)]
    fixes = [fit(burial.points) for burial in burials]
    errors = np.array([burial.error(fix) for burial, fix in zip(burials, fixes, strict=True)])
    return Cell(
        rms([np.diag(burial.bound()) for burial in burials]),
        rms(errors**2),
        rms(mayr_errors(burials[:mayr_trials]) ** 2) if mayr_trials else np.full(2, np.nan),
        np.mean(np.hypot(*errors.T[:2]) <= [fix.radius95 for fix in fixes]),
    )


def peak_offset(alpha_deg: float, depth: float = 2.0) -> float:
    """Equation 4: where on the surface the field is strongest, for a beacon tilted by `alpha_deg`."""
    x = np.linspace(-depth, depth, 4001) / 2
    alpha = np.radians(alpha_deg)
    b = static_field(np.column_stack([x, 0 * x, 0 * x + depth]), (np.cos(alpha), 0, np.sin(alpha)))
    return x[np.linalg.norm(b, axis=1).argmax()]


def write_survey(folder: Path, scenes: Iterable[Scene], **converter: Any) -> Path:
    """A 2 s capture of each scene, and the points file that lists them."""
    rows = ["x,y,z,heading,pitch,roll,capture"]
    for number, scene in enumerate(scenes, 1):
        path = write_sigmf(Simulator(scene, duration_s=2, seed=number, **converter), folder / f"p{number}")
        rows.append(",".join(map(str, (*scene.path[0].position, *scene.path[0].attitude, path.name))))
    (folder / "points.csv").write_text("\n".join(rows) + "\n")
    return folder / "points.csv"


def paper_scenes(rng: Generator) -> Iterator[Scene]:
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


def miss(fix: dict[str, Any], truth: ArrayLike) -> Floats:
    return np.array([fix["x"], fix["y"], fix["z"]]) - truth
