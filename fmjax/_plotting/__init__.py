"""Figures for the commands. They need matplotlib, the `plot` extra."""
