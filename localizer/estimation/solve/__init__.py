"""Gauss-Newton for many hypotheses at once, and their ranking by evidence."""
