"""What a column's name suggests. A name only proposes a reading: `checks/experiments/readings.py` decides.

A metric's "base" is its denominator, such as visitors or sessions.
"""

import re
from collections.abc import Iterable

from priorzoo.errors import singular
from priorzoo.formulas.responses.family_hints import is_amount_name
from priorzoo.formulas.terms.identifiers import is_identifier_name, name_words

PEOPLE, TRAFFIC, FUNNEL = range(3)
"""What a base counts, from what was randomised to what the treatment may well have changed."""


def _any_of(listed: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(listed.split())})(?:e?s)?\b")


_PERSONS = (
    "user usr customer cust client visitor member subscriber contact recipient person people patient subject "
    "participant respondent student donor player shopper guest lead account household cookie device utilisateur "
    "email login username visiteur nutzer besucher kunde usuario cliente"
)
_PLACES = (
    "store shop outlet branch location site market city town region state county country district area geo dma zip "
    "postcode territory school class clinic hospital village team company agent restaurant hotel cluster magasin"
)
_PERSON, _PLACE = _any_of(_PERSONS), _any_of(_PLACES)
_BASES = {
    FUNNEL: _any_of("click open"),
    TRAFFIC: _any_of("session visit impr impression view pageview shown traffic attempt"),
    PEOPLE: _any_of(
        f"{_PERSONS} trial sent send delivered mailed email contacted exposed tested sample population audience reach "
        "envoi assigned"
    ),
}
_CROWDS = re.compile(r"\b(?:visitors|users|customers|recipients|subscribers|participants|shoppers|visiteurs)$")
_ANY_TOTAL = {"n", "total", "size", "count", "base", "of", "no"}
_NO_BASE = _any_of("age code zip score dose weight height temperature year date time pre prior previous past last")
_SHARES = _any_of("rate pct percent percentage ctr ctor cvr cr share prop proportion taux")
_SMALL_RATES = _any_of("ctr cvr cr click conversion conv purchase order")
_AVERAGES = _any_of("per avg average mean ratio aov arpu arppu rpv rpu rps rpm cpc cpa cpl cpm roas moyen")
_AVERAGED_OVER = {"aov": "order", "cpc": "click", "cpa": "conversion", "cpl": "lead", "cpm": "impr", "rpm": "impr"}
_AVERAGED_OVER |= {"ctr": "impr", "ctor": "open", "roas": "spend", "rps": "session", "arppu": "pay", "bounce": "sess"}
_ORDERS = _any_of("order purchase transaction conversion conv acquisition booking")
_HARMS = _any_of(
    r"unsub\w* churn\w* bounce[ds]? complain\w* spam refund\w* cancel\w* abandon\w* optout opt\sout opted\sout error "
    r"crash\w* fail\w* defect\w* fraud\w* default\w* chargeback dropout uninstall\w* attrition latency load\stime "
    r"wait\w* delay\w* late noshow no\sshow returns returned readmi\w* "
    r"lost cost cpc cpa cpl cpm cac death died désabon\w*"
)
_METRICS, _VARIANTS = _any_of("metric kpi measure"), _any_of("variant variation treatment offer arm challenger")
_SPEND, _AD_METRICS = _any_of("spend spent budget"), _any_of("impr impression reach cpc cpm")
_RUNNING = _any_of(r"cum\w* running ytd to\sdate so\sfar")
_PERIODS = {"day": "day", "date": "day", "jour": "day", "week": "week", "semaine": "week", "month": "month"}
_PERIODS |= {"mois": "month", "wave": "wave", "period": "period", "timestamp": "day", "start": "period"}
_SPANS = {"per", "last", "next", "first", "past", "previous", "prior", "within", "same", "this"}
"""Words that make a period's name that of something else, such as 'orders last month'."""
_ID_WORDS = {"id", "uid", "uuid", "no", "nr", "num", "number", "key", "ref", "code", "name"}


def base_rank(name: str) -> int | None:
    """`PEOPLE`, `TRAFFIC` or `FUNNEL`, if the name is that of something a response can be out of."""
    text = name_words(name)
    if is_identifier_name(name) or is_amount_name(name) or _NO_BASE.search(text) or is_share(name) or is_average(name):
        return None
    for rank, pattern in _BASES.items():
        if pattern.search(text):
            return rank
    return PEOPLE if text and set(text.split()) <= _ANY_TOTAL else None


def counts_people(name: str) -> bool:
    """Whether the name counts people, as 'visitors' does, so that a row cannot be one person."""
    return base_rank(name) == PEOPLE and bool(_CROWDS.search(name_words(name)))


def may_be_base(name: str) -> bool:
    """Whether nothing in the name speaks against its being a denominator."""
    is_a_figure = is_amount_name(name) or is_share(name) or is_average(name) or is_orders(name)
    return not (is_a_figure or is_identifier_name(name) or _NO_BASE.search(name_words(name)) or period_noun(name))


def is_share(name: str) -> bool:
    """Whether the name is that of a proportion, such as 'Open rate' or 'CTR'."""
    return "%" in name or bool(_SHARES.search(name_words(name)))


def is_usually_small(name: str) -> bool:
    """Whether it is a rate of clicks or conversions."""
    return bool(_SMALL_RATES.search(name_words(name)))


def is_percentage(name: str) -> bool:
    """Whether the name is that of a percentage, such as 'CTR (%)'."""
    return "%" in name or bool({"pct", "percent", "percentage"} & set(name_words(name).split()))


def is_average(name: str) -> bool:
    """Whether the name is that of an average, such as 'Cost / click' or 'AOV'. Orders per day are a day's total."""
    return bool(_AVERAGES.search(name_words(name.replace("/", " per ")))) and averaged_over(name) not in _PERIODS


def averaged_over(name: str) -> str | None:
    """How the name of an average's base begins, if its own name says."""
    parts = name_words(name.replace("/", " per ")).split()
    if "per" in parts[:-1]:
        return parts[-1].removesuffix("s")
    return next((_AVERAGED_OVER[word] for word in parts if word in _AVERAGED_OVER), None)


def is_orders(name: str) -> bool:
    """Whether it counts purchases."""
    return bool(_ORDERS.search(name_words(name))) and not (
        is_identifier_name(name) or is_share(name) or is_average(name)
    )


def is_harm(name: str) -> bool:
    """Whether less is usually better."""
    return bool(_HARMS.search(name_words(name)))


def is_ad_spend(name: str, columns: Iterable[str]) -> bool:
    """Whether it is what the advertiser spent and not the customer, as it is beside impressions."""
    return bool(_SPEND.search(name_words(name))) and any(_AD_METRICS.search(name_words(other)) for other in columns)


def is_code(name: str) -> bool:
    """Whether its numbers are labels, as those of MarketID and 'Store' are."""
    return is_identifier_name(name) or (
        is_place(name) and len(name_words(name).split()) == 1 and singular(name) == name
    )


def is_own_base(average: str, name: str) -> bool:
    """Whether a column is what an average's name says that it is over, as orders are for a CPA."""
    own = averaged_over(average)
    if own is None or is_average(name) or is_share(name) or is_identifier_name(name):
        return False
    are_both_orders = bool(_ORDERS.fullmatch(own)) and is_orders(name)
    return are_both_orders or any(word.startswith(own) for word in name_words(name).split())


def names_metrics(name: str) -> bool:
    """Whether its values say which metric a row holds, as those of metric_id do."""
    return bool(_METRICS.fullmatch(_without_id_words(name)))


def names_variants(name: str) -> bool:
    """Whether its values say which offer a row holds, as those of variant_id do."""
    return bool(_VARIANTS.fullmatch(_without_id_words(name)))


def _without_id_words(name: str) -> str:
    return " ".join(word for word in name_words(name).split() if word not in _ID_WORDS)


def is_running_total(name: str) -> bool:
    """Whether the name is that of a running total, such as 'cumulative orders'."""
    return bool(_RUNNING.search(name_words(name)))


def period_noun(name: str) -> str | None:
    """'day' for 'send day' or 'Date', 'week' for 'Week no', and None for what is no time."""
    parts = [word for word in name_words(name).split() if word not in _ID_WORDS]
    if not parts or is_amount_name(name) or set(parts[:-1]) & _SPANS:
        return None
    return _PERIODS.get(parts[-1]) if parts[-1] != "start" or "since" in parts else None


def unit_noun(name: str) -> str:
    """'store' for store_id, StoreID and Store. For any other kind of name, 'unit'."""
    parts = [
        word.removesuffix("id") if _is_entity(word.removesuffix("id")) else word for word in name_words(name).split()
    ]
    things = [word for word in parts if word not in _ID_WORDS]
    if things and (_is_entity(things[-1]) or (is_identifier_name(name) and len(things) == 1 and len(parts) > 1)):
        return singular(things[-1])
    return "unit"


def noun_for(name: str) -> str:
    """What to call one of a column's values in a sentence."""
    noun = period_noun(name) or unit_noun(name)
    if noun != "unit":
        return noun
    return name if is_identifier_name(name) else f"'{name}' value"


def is_person(name: str) -> bool:
    """Whether the column identifies people, as user_id, 'Customer' and a bare 'id' do."""
    noun = unit_noun(name)
    return bool(_PERSON.fullmatch(noun)) or (noun in ("unit", "anonymous", "distinct") and is_identifier_name(name))


def is_place(name: str) -> bool:
    """Whether the column identifies places, as store_id and 'City' do."""
    return bool(_PLACE.fullmatch(unit_noun(name)))


def _is_entity(word: str) -> bool:
    return bool(_PERSON.fullmatch(word) or _PLACE.fullmatch(word))
