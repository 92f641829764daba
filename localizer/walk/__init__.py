"""One beacon's position from the pulses heard while walking. docs/walking.md explains the method.

sightings  pulses as rows of an array
model      what a trial solution predicts for them, and how they may err
solution   generalised least squares from one starting point
seeds      the coarse search that finds starting points
estimate   rival solutions over a bounded set of sightings
victim     an estimate over time: outliers, antenna switches, motion
verdict    the fix, and whether it may be called located
"""
