"""Markov chains and closed forms, behind `base.Kernel`. None knows a family by name."""
