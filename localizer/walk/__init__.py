"""Beacons' positions from the pulses heard while walking. docs/walking.md explains the method.

sightings  pulses as rows of an array
model      what a trial solution predicts for them, and how they may err
solution   generalised least squares from one starting point
seeds      the coarse search that finds starting points
estimate   rival solutions over a bounded set of sightings
victim     an estimate over time: stray pulses, antenna switches, fresh starts
motion     evidence that a transmitter moves
verdict    the fix, and whether it may be called located
roster     which transmitter each pulse belongs to, across receivers and restarts
geodesy    local frames on WGS 84
"""
