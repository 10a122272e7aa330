"""Array operations that XLA compiles well, and that give the same bits in a batch of any size."""
