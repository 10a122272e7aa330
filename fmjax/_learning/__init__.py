"""Learning measures: parametrisations, projection, fitting, and the scikit-learn estimators."""
