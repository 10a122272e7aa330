"""The scikit-learn estimators. `fmjax.sklearn` is their public face."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError(
        "fmjax.sklearn needs scikit-learn, the `sklearn` extra. Install it with: pip install scikit-learn"
    )
