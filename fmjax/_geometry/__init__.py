"""Linear conditions on a measure and the polytopes they cut out. NumPy and SciPy, once per family."""
