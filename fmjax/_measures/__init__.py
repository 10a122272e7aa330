"""A measure in any coordinates, with its transforms, indices and integrals."""
