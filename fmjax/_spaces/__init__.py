"""One measure in three coordinates: its values, its Moebius coefficients, and the weights of the games it mixes."""
