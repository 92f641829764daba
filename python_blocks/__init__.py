"""GNU Radio blocks, and in `dsp` the NumPy code that they wrap. Importing this package loads neither."""
