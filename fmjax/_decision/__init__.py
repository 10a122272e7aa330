"""Decision analysis with the Choquet integral over a sample or a whole family."""
