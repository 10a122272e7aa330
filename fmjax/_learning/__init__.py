"""Learning measures: a differentiable parametrisation, projection and fitting."""
