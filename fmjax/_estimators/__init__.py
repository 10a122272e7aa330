"""The scikit-learn estimators. `fmjax.sklearn` is their public face."""

import sys
from importlib.util import find_spec

from fmjax._families import family
from fmjax._learning import scaling
from fmjax._spaces import compact

if find_spec("sklearn") is None:
    raise ImportError(
        "fmjax.sklearn needs scikit-learn, the `sklearn` extra. Install it with: pip install scikit-learn"
    )

# A pickle names each class by its module, and estimators from release 0.2 hold classes that have moved since.
# Unpickling one imports this package first. No new module may take these names.
sys.modules.update(
    {"fmjax._analysis.compact": compact, "fmjax._core.scaling": scaling, "fmjax._families.combined": family}
)
