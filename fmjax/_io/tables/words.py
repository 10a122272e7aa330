"""What people call the rows and columns around their scores."""

import re
import unicodedata
from functools import lru_cache

from fmjax._runtime.names import without_asides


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
WEIGHTS = Words(r"(criteri\w+ )?(weight(s|ings?|age)?|importance|gewicht(ung)?)( ?%| in %)?")
UNITS = Words("units?")
NOTES = Words("notes?|comments?|remarks?|description|sources?")
NUMBERING = Words(r"|(.+ )?id|index|row|((s|sl|sr) )?no|nr|#|code|sku|names?|alternatives?|options?|unnamed 0")
DIRECTION = Words(r"(criteri\w+ )?(type|direction|impact|sign|goal|better|opt)|min max|max min|b c|(cost|benefit) \w+")
COST = Words(r"min(imi[sz]e|imum)?|cost|non ?benefi\w+|(lower|less|smaller) (is )?better|[-\u2013\u2193\u25bc]")
BENEFIT = Words(r"max(imi[sz]e|imum)?|benefi\w+|(higher|more|larger) (is )?better|[+\u2191\u25b2]")
# These could be scores too, so they give directions only in a row that is no alternative.
SHORT_COST, SHORT_BENEFIT = (
    Words("c|nb|low(er)?|less|negative|-1( 0+)?"),
    Words(r"b|high(er)?|more|positive|\+?1( 0+)?"),
)

# Labels that drop a row or a column if its numbers agree.
_POINTS = r"( scores?| points| values?)?"
TOTAL, MEAN = Words(rf"(grand |sub ?)?(totals?|sum){_POINTS}"), Words(rf"(average|avg|mean){_POINTS}")
EXTREME, RANK = Words(rf"(min(imum)?|max(imum)?|best|worst){_POINTS}"), Words(r"(.+ )?(rank(ing)?|position)")

# Signs that can only make the reader refuse.
RESULT = Words(
    r"((grand|sub|total|overall|final|weighted|composite) ?)*(totals?|sum|average|avg|mean|median|score|result|overall"
    rf"|rank(ing)?|target|(anti ?)?ideal( solution)?|closeness|sd|std( ?dev)?|standard deviation){_POINTS}",
    r"overall (rating|index|marks?|grade)|total (%|marks|weighted.*)|[sd]i? ?[-+]|pi|cc?i|qi",
    rf"(saw|wsm|wpm|topsis|vikor|ahp|waspas|moora|utility){_POINTS}",
)
ABOUT_ROWS = Words(
    r"w[ijt]|.*\bweight(s|age|ing)\b.*|weight .*|\w+ ideal\b.*|ideal (best|worst).*",
    r"priority|(.+ )?thresholds?|veto|out of|.+ ((sub ?)?total|average|mean)",
)
COSTLY = Words(
    r"(.+ )?(price|cost|fee|rent|expense|delay|latency|risk|distance|noise|emission|consumption|error|defect|preis"
    r"|kosten|prix|precio|(lead|delivery|travel|wait\w*|response) time)s?\b.*|weight"
)
CRITERIA = Words(r"(sub ?)?criteri\w+|attributes?|factors?|indicators?")
NAMES = Words(r"(.+ )?(name|model|number|no|code)|supplier|vendor|student|candidate|employee|product|item|site|project")
# From worst to best.
GRADES = [
    scale.split("|")
    for scale in (
        "terrible|very bad|very poor|bad|poor|weak|very low|low|fair|ok|satisfactory|medium|moderate|average|good|high"
        "|very good|very high|great|excellent",
        "strongly disagree|disagree|neutral|agree|strongly agree",
        "f|e|d-|d|d+|c-|c|c+|cc|ccc|b-|b|b+|bb|bbb|a-|a|a+|a++|a+++|aa|aaa",
        "vl|l|ml|m|mh|h|vh",
        "vp|p|mp|f|mg|g|vg",
        "--|-|o|+|++|+++",
    )
]
GRADES += [
    [(star * count).ljust(width, "\u2606") for count in range(1, 6)]
    for star, width in (("*", 0), ("\u2605", 0), ("\u2605", 5))
]

# The columns of one uncertain score.
LOW_END = Words(r"min(imum)?|low(er|est)?( (bound|limit|end))?|l|lo|lb|from")
HIGH_END = Words(r"max(imum)?|(high(er|est)?|upper)( (bound|limit|end))?|u|hi|ub|to")
CENTRE = Words(r"m|mean|average|avg|mid(dle)?|medium|mode|(most )?likely|median|\u03bc")
SPREAD = Words(r"sd|std|st(d|andard)? ?dev(iation)?|sigma|\u03c3|\u00b1|\+ ?-|se|st(d|andard) ?err(or)?")
VARIANCE = Words("var(iance)?")
