#!/usr/bin/env bash
# The runs at full size, which a release needs besides .ci/run. Run it where the `test` extra is installed.
set -euo pipefail
cd "$(dirname "$0")/.."

python -m pytest -n auto -m release
python scripts/law_search.py 0 40
python scripts/sweeps.py
python scripts/coverage_search.py
