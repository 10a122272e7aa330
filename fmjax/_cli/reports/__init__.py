"""What the commands report, as data and as figures. Figures need matplotlib, the `plot` extra."""
