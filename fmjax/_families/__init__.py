"""Families and statements, which only describe themselves, and the polytopes that they cut out."""
