"""The scikit-learn estimators. `fmjax.sklearn` is their public face."""

import sys
from importlib.util import find_spec

from fmjax._learning import scaling

if find_spec("sklearn") is None:
    raise ImportError(
        "fmjax.sklearn needs scikit-learn, the `sklearn` extra. Install it with: pip install scikit-learn"
    )

# Estimators that release 0.2 pickled look for `Scaling` under this name. Unpickling one imports this package first.
sys.modules["fmjax._core.scaling"] = scaling
