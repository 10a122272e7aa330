"""The sizes past which fmjax refuses. A number that only tunes a method stands beside that method."""

# Measures

# As 2**n values.
MAX_CRITERIA = 20
MOST_COMPACT_CRITERIA = 500
MOST_COEFFICIENTS = 1 << 18
# The law of a Choquet integral works on 3**n pairs of sets.
MOST_CRITERIA_FOR_CDF = 13

# Families. A named one also has a largest n of its own, which `fmjax families` lists.

# For whatever needs a dense basis.
MOST_DENSE_CRITERIA = 12
MOST_CRITERIA_WITH_STATEMENTS = 14
# Equalities times values.
MOST_ENTRIES_OF_EQUALITIES = 1 << 24
# In a compact family: for statements and linear programs, for quadratic programs, and for `from_unconstrained`.
MOST_PLANNED_COEFFICIENTS = 21_000
MOST_QUADRATIC_WEIGHTS = 4100
MOST_GAUGED_COEFFICIENTS = 2100
# Statements times Moebius coefficients.
MOST_COMPACT_ENTRIES = 2_100_000

# Draws

MOST_MEASURES = (1 << 63) - 1
MOST_MEASURES_IN_A_CALL = (1 << 31) - 1
MOST_SWEEPS = 1 << 30
MOST_SHARDS = 1_000_000

# Tables and files

MOST_ALTERNATIVES = 100_000
MOST_LISTED_ALTERNATIVES = 5_000
MOST_ALTERNATIVES_FOR_EXTREMES = 500
MOST_CLASSES = 20
LARGEST_TEXT_FILE = 256_000_000
