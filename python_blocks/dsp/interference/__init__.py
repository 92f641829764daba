"""Carriers that wander or sweep, as motors and converters give, and the nulls that are put on them."""
