"""One sampler for each family, and all that draws through it."""
