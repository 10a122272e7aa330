"""What people call the rows and columns around their scores.

A list called `PERHAPS_...` holds words that could also name a criterion or an alternative, so they need other evidence.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from fmjax._cells.names import without_asides


@lru_cache(1 << 12)
def _bare(text: str) -> str:
    """Lower case without accents, asides or punctuation: `Sl. No.` is `sl no`, and `SupplierID` is `supplier id`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", without_asides(text) or text.strip("()[]"))
    letters = "".join(c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c))
    return " ".join(re.sub(r"[._:/\\?!*=]|(?<=\w)-(?=\w)", " ", letters).replace("\u2212", "-").split())


class Words:
    """`text in words` is whether the whole text is one of them."""

    def __init__(self, *patterns: str) -> None:
        self._pattern = "|".join(patterns)

    def __contains__(self, text: str) -> bool:
        return bool(re.fullmatch(self._pattern, _bare(text)))

    def among(self, texts: Iterable[str]) -> list[str]:
        return [text for text in texts if text in self]

    def __or__(self, other: "Words") -> "Words":
        return Words(self._pattern, other._pattern)


_OF_CRITERIA = r"(?:criteri\w+|attributes?|kriteri\w+)"
_IS_BETTER = r"(?: is| the| =)? (?:better|best|good|preferred)"

COST = Words(
    r"min(imi[sz]\w+|imum|imieren|imiser)?|costs?( criteri\w+| type)?|non ?benefi\w+|kosten|cout|costo|coste|custo",
    rf"(the )?(lower|less|smaller|low|fewer|lowest){_IS_BETTER}|biaya|maliyet|[-\u2013\u2193\u25bc]|-ve",
)
BENEFIT = Words(
    r"max(imi[sz]\w+|imum|imieren|imiser)?|benefi\w+( criteri\w+| type)?|profit|gain|nutzen|keuntungan",
    rf"(the )?(higher|more|larger|bigger|high|greater|highest){_IS_BETTER}|fayda|maks(imum)?|[+\u2191\u25b2]|\+ve",
)
ABOUT_COSTS = Words(
    r".*\b(are|is a) (cost|non ?beneficial)\b.*|.*\bcost (criteri\w+|attributes?) \w.*",
    r".*\w (lower|less|smaller) is better.*",
)
# These could be scores too, so they give directions only in a row that is no alternative.
PERHAPS_COST = Words(r"c|nb|low(er|est)?|less|small(er)?|neg(ative)?|down|desc(ending)?|decreas\w+|loss|ltb|<")
PERHAPS_BENEFIT = Words(r"b|high(er|est)?|more|large(r)?|pos(itive)?|up|asc(ending)?|increas\w+|htb|>")
DIRECTIONS = Words(
    rf"({_OF_CRITERIA} |preference |optimi[sz]ation )?(types?|directions?|impacts?|signs?|sense|kind|goals?|objectives?"
    rf"|polarity|orientation|nature|dir|opt|optimi[sz]\w+|optimum|preference|better|tipo|typ|richtung|sens|jenis)"
    rf"( of {_OF_CRITERIA})?",
    r"min (or )?max|max (or )?min|minmax|maxmin|b c|c b|cost (or )?benefit|benefit (or )?cost",
)
WEIGHTS = Words(
    rf"(({_OF_CRITERIA}|relative|normali[sz]ed|global|local|final|ahp|entropy|importance|weight) )*"
    rf"(weights?|weightings?|weightages?|importances?|wts?|gewicht\w*|poids|ponderation|pesos?|pesi"
    rf"|bobot|wag[ai]|ag[i\u0131]rl[i\u0131]k\w*|\u0432\u0435\u0441\u0430?|\u6743\u91cd)"
    rf"( (of |for )?(the )?({_OF_CRITERIA}|factors?|values?|vector|coefficients?|in %|%|w ?[ij]?|\d))?"
)
PERHAPS_WEIGHTS = Words(r"w ?[ij]?|.*\bweight\w*.*|coeffici\w+|priorit(y|ies)")
# As the heading of a column, "weight" and "importance" may be criteria. These are not.
ONLY_WEIGHTS = Words(rf"weights|weightings?|weightages?|gewichtung|bobot|{_OF_CRITERIA} weights?")
PRIORITY = Words("priorit(y|ies)")
UNITS = Words(r"units?( of measure\w*)?|measure(ment)?( units?)?|uom|einheit(en)?|unites?|unidad(es)?|scale")
PARAMETERS = Words(r"(\w+ )*thresholds?( \w)?|indifference|veto|preference function|(lower|upper) (bound|limit)s?")
NOTE = re.compile(r"(sources?|notes?|remarks?|legend|key|n\.?b\.?|quelle|fuente)\s*:|\*+\s*\w", re.IGNORECASE)

_TOTAL = r"(grand |sub ?|column )?totals?|sums?|summe|gesamt\w*|somme|suma|soma|totale|jumlah|\u03c3|\u5408\u8ba1"
_MEAN = r"averages?|avg|means?|moyenne|mittelwert|durchschnitt|promedio|rata rata"
SUMMARY = Words(
    rf"({_TOTAL}|{_MEAN}|median)( (scores?|values?|points))?|std( ?dev\w*)?|st ?dev\w*|standard deviation|variance",
    r"sum of squares|(positive |negative |anti ?)ideal( solution| point)?|ideal (solution|point|best|worst)|nadir",
    r"(min|max)(imum)? values?|minimum|maximum",
)
# An alternative could be called one of these, so its numbers decide.
PERHAPS_SUMMARY = Words(
    rf"min|max|(best|worst)( values?)?|highest|lowest|ideal|[pn]is|[afv] ?[-+]|sd|var|range|count|n|media|all|overall"
    rf"|.*\b({_TOTAL}|{_MEAN}|min(imum)?|max(imum)?)\b.*"
)
RESCALED = Words(r".*\b(weighted|w|norm(ali[sz]ed)?|scaled|gewichtet)\b.*")
EXTREME = Words("min|max")

ANNOUNCES_NAMES = Words(r"|id|index|row|no|nr|#|names?|alternatives?|options?|unnamed 0")
IDENTIFIER = Words(
    r"ean|sku|isbn", r"(.+ )?id|(s|sl|sr|serial) ?(n|no|number)|serial|n\u00b0|code|(row|item|line) number|zip( code)?"
)
# These could end the name of a criterion, as in "octane no" and "quality index".
PERHAPS_CODE = Words(r"(.+ )?(no|nr|#|number|num|code|ref)")
PERHAPS_COUNTER = Words(r"(.+ )?(index|key|order)")
PERHAPS_NAMES = Words(
    r"(.+ )?name|alt|alternati\w+|(supplier|vendor|model|product|item|candidate|applicant|project|site|location|plan"
    r"|company|car|scenario|variant|student|case|sample|action|bidder|material|strategy|label|respondent)s?"
)
REMARKS = Words(r"(notes?|comments?|remarks?|descriptions?|sources?|details|bemerkung(en)?)")
_METHOD = "topsis|saw|wsm|wpm|ahp|vikor"
METHOD = Words(_METHOD)
RESULT = Words(
    rf"{_TOTAL}|{_MEAN}|overall|{_METHOD}",
    rf"({_TOTAL}|{_MEAN}|overall|final|weighted|composite|aggregated?|{_METHOD})"
    r" (weighted )?(scores?|points|sum|total|average|mean|marks?|results?|utility)( (out of )?(5|10|100))?",
    r"(relative )?closeness( coefficient)?|net flow",
)
PERHAPS_RESULT = Words(r"scores?|results?|(overall|final|total|weighted) rating|punkte|skor")
SOUNDS_OVERALL = Words(r"(overall|final|composite) .+ (score|rating|index)")
RANK = Words(r"((final|overall|topsis|saw|ahp|vikor) )?(rank(s|ing)?( order)?|rang|platz|peringkat)")
ANY_RESULT = RESULT | PERHAPS_RESULT | RANK

# The columns of one uncertain score.
LOW_END = Words(r"min(imum)?|low(er|est)?( (bound|limit|end))?|l|lo|lb|from")
HIGH_END = Words(r"max(imum)?|(high(er|est)?|upper)( (bound|limit|end))?|u|hi|ub|to")
CENTRE = Words(r"m|mean|average|avg|mid(dle)?|medium|mode|(most )?likely|median|\u03bc")
SPREAD = Words(r"sd|std|st(d|andard)? ?dev(iation)?|sigma|\u03c3|\u00b1|\+ ?-|se|st(d|andard) ?err(or)?")
VARIANCE = Words("var(iance)?")

CRITERIA = Words(
    rf"((evaluation|decision|selection) |sub ?)?({_OF_CRITERIA}|criteres?|factors?|indicators?|features?|metrics?"
    r"|parameters?|aspects?|objectives?|specs?|specifications?|characteristics?)( names?)?",
    rf"{_OF_CRITERIA} (alternatives?|options?)",
)
# Beside the names of alternatives, "features" or "specs" may head a description. These do not.
ONLY_CRITERIA = Words(rf"(sub ?)?{_OF_CRITERIA}")
# This one may also head a property of each alternative.
ATTRIBUTE = Words("attributes?")
A_CRITERION = Words(
    r"(c|cr|crit|criterion|criteria) ?\d+",
    r"(\w+ )?(price|costs?|quality|risk|safety|comfort|reliability|performance|delivery|service|distance|speed|time"
    r"|efficiency|durability|capacity|memory|battery|support|usability|flexibility|consumption|emissions)",
)
AN_ALTERNATIVE = Words(
    r"a ?\d+|(alt|alternative|option|supplier|vendor|plan|site|candidate|project|model) ?(\d+|[a-z])"
)
