"""Estimators that were pickled with a compact measure look for its class here."""

from fmjax._spaces.compact import Compact  # noqa: F401
