"""Qt displays for GRC flowgraphs, drawn with PyQtGraph."""
