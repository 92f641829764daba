"""The driver for a walk."""
