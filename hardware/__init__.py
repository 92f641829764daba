"""Scopes, radios, capture files, pose sensors, calibration and the simulated world. No GNU Radio."""
