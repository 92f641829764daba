"""The drivers for measured points."""
