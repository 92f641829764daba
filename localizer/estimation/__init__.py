"""Where the beacons are, from field vectors and sensors. docs/estimator.md has the equations.

Each line imports only those above it. The rest of the product uses only the names of this file.

  record_array, states, errors, linalg   the unknowns, and the table of how large each error is
  inertial/    an IMU's readings
  data/        what was measured, and the window that is solved together
  factors/     what ties the states to the measurements: one file for each
  solve/       Gauss-Newton for many hypotheses, and their ranking
  starts/      fresh hypotheses
  integrity/   the radius and the rule for `located`
  survey/      the drivers for measured points
  walk/        the driver for a walk
"""

from .data.observations import MIN_PLACES, Observations, observation, rough_range, usable, world_field
from .data.points import Points
from .data.sensors import Rig, place_of
from .data.snow import snow_plane
from .errors import ErrorModel, stated_variances
from .inertial.preintegration import ImuSteps
from .integrity.assessment import CIRCLE95, radius95
from .record_array import joined
from .starts.error_map import ErrorMap, map_of_points
from .starts.grid import GridSearch, Trials
from .survey.batch import fit
from .survey.methods import solve, solve_all
from .walk import to_records
from .walk.antenna_pose import AntennaPose, RigSnapshot, on_local_map
from .walk.estimate import Estimate
from .walk.gains import gains, gains_of_points
from .walk.target import OVERHEAD_M, Estimator, Target

__all__ = [
    "CIRCLE95",
    "MIN_PLACES",
    "OVERHEAD_M",
    "AntennaPose",
    "ErrorMap",
    "ErrorModel",
    "Estimate",
    "Estimator",
    "GridSearch",
    "ImuSteps",
    "Observations",
    "Points",
    "Rig",
    "RigSnapshot",
    "Target",
    "Trials",
    "fit",
    "gains",
    "gains_of_points",
    "joined",
    "map_of_points",
    "observation",
    "on_local_map",
    "place_of",
    "radius95",
    "rough_range",
    "snow_plane",
    "solve",
    "solve_all",
    "stated_variances",
    "to_records",
    "usable",
    "world_field",
]
