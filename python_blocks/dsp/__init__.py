"""The signal processing, in plain NumPy. docs/detector.md explains the method."""
