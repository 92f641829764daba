"""Pulses under the threshold, found by adding them up."""
