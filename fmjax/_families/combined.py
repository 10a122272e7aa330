"""Estimators that were pickled with such a family look for its class here."""

from fmjax._families.family import Constrained, Dual, Intersection  # noqa: F401
