"""What people call the rows and columns around their scores."""

import re
import unicodedata
from functools import lru_cache

from fmjax._cells.names import without_asides


@lru_cache(1 << 12)
def bare(text: str) -> str:
    """Lower case without accents, asides or punctuation: `Sl. No.` is `sl no`, and `SupplierID` is `supplier id`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", without_asides(text) or text.strip("()[]"))
    letters = "".join(c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c))
    return " ".join(re.sub(r"[._:/\\?!*=]|(?<=\w)-(?=\w)", " ", letters).replace("\u2212", "-").split())


class Words:
    """`text in words` is whether the whole text is one of them."""

    def __init__(self, *patterns: str) -> None:
        self._pattern = re.compile("|".join(patterns))

    def __contains__(self, text: str) -> bool:
        return bool(self._pattern.fullmatch(bare(text)))


# Exact labels, which settle what a row or a column is.
WEIGHTS = Words(r"(criteri\w+ )?(weights?|weightings?|importance|gewicht(ung)?)")
UNITS = Words("units?")
NOTES = Words("notes?|comments?|remarks?|description|sources?")
NUMBERING = Words(r"|(.+ )?id|index|row|((s|sl|sr) )?no|nr|#|code|sku|names?|alternatives?|options?|unnamed 0")
DIRECTION = Words(r"(criteri\w+ )?(type|direction|impact|sign|goal|better|opt)|min max|max min|b c|(cost|benefit) \w+")
COST = Words(r"min(imi[sz]e|imum)?|cost|non ?benefi\w+|(lower|less|smaller) (is )?better|[-\u2013\u2193\u25bc]")
BENEFIT = Words(r"max(imi[sz]e|imum)?|benefi\w+|(higher|more|larger) (is )?better|[+\u2191\u25b2]")
# These could be scores too, so they give directions only in a row that is no alternative.
SHORT_COST, SHORT_BENEFIT = Words("c|nb|low(er)?|less|-1( 0+)?"), Words(r"b|high(er)?|more|\+?1( 0+)?")

# Labels that drop a row or a column if its numbers agree.
_POINTS = r"( scores?| points| values?)?"
TOTAL, MEAN = Words(rf"(grand |sub ?)?(totals?|sum){_POINTS}"), Words(rf"(average|avg|mean){_POINTS}")
EXTREME, RANK = Words(rf"(min(imum)?|max(imum)?|best|worst){_POINTS}"), Words(r"(.+ )?(rank(ing)?|position)")

# Signs that can only make the reader refuse.
RESULT = Words(
    r"((grand|sub|total|overall|final|weighted|composite) ?)*(totals?|sum|average|avg|mean|median|score|result|overall"
    rf"|rank(ing)?|target|(anti ?)?ideal( solution)?|closeness|sd|std( ?dev)?|standard deviation){_POINTS}"
)
ABOUT_ROWS = Words(r"wj|\w+ weights|priority|(.+ )?thresholds?|veto|out of|.+ ((sub ?)?total|average|mean)")
COSTLY = Words(
    r"(.+ )?(price|cost|fee|rent|expense|delay|latency|risk|distance|noise|emission|consumption|error|defect|preis"
    r"|kosten|prix|precio|(lead|delivery|travel|wait\w*|response) time)s?\b.*|weight"
)
CRITERIA = Words(r"(sub ?)?criteri\w+|attributes?|factors?|indicators?")
NAMES = Words(r"(.+ )?(name|model|number|no|code)")
_GRADES = "terrible|very bad|very poor|bad|poor|weak|very low|low|fair|ok|medium|moderate|average|good|high|very good"
_SIGNS = "f|e|d-|d|d+|c-|c|c+|b-|b|b+|a-|a|a+|a++|a+++|--|-|o|+|++|+++"
GRADES = [*_GRADES.split("|"), "very high", "great", "excellent", *_SIGNS.split("|")]
GRADES += [star * count for star in "*\u2605" for count in range(1, 6)]

# The columns of one uncertain score.
LOW_END = Words(r"min(imum)?|low(er|est)?( (bound|limit|end))?|l|lo|lb|from")
HIGH_END = Words(r"max(imum)?|(high(er|est)?|upper)( (bound|limit|end))?|u|hi|ub|to")
CENTRE = Words(r"m|mean|average|avg|mid(dle)?|medium|mode|(most )?likely|median|\u03bc")
SPREAD = Words(r"sd|std|st(d|andard)? ?dev(iation)?|sigma|\u03c3|\u00b1|\+ ?-|se|st(d|andard) ?err(or)?")
VARIANCE = Words("var(iance)?")
