"""The lattice, the compact layout and argument checks: what every other package builds on."""
