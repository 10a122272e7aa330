"""Markov chains and closed forms, one to a file, behind `base.Kernel`. None knows a family by name."""
