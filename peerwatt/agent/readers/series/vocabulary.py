"""What headers and cells are called, as patterns for their lower-case words."""

TIME = (
    r"\b(time|timestamp|tstp|ts|date|datetime|datum|zeit(punkt|stempel)?|tijd(stip)?|horodat\w+|fecha"
    r"|start|from|von|begin|beginning|epoch|unix|mtu|millis)\b"
)
START = r"\b(start(s|time|zeit|datum)?|beginn?|beginning|from|von|van|début|fra|från|desde|in[ií]cio|inizio|alkuaika)\b"
END = (
    r"\b(end(s|e|ed|ing|time|date|zeit\w*|datum)?|eind\w*|fin|fim|fine|until|till?|(?<!ed )to|bis|tot|hasta|slut\w*"
    r"|loppu\w*)\b"
)
HOUR = r"(hour|hr|stunde|uur|heure|hora|ora|godzina|hodina|timme|tunti)( ending| beginning| number)?"
PERIOD = r"((settlement|trading) )?(period[eo]?|interval+o?|slot|half hour|quarter hour|he|time)( number| no)?"
CALENDAR = (
    rf"{HOUR}|{PERIOD}|year|month|week|(week)?day|quarter|min(ute)?|jahr|monat|tag|jaar|maand|dag|a[ñn]n?o|m[eê]se?c?"
    r"|d[ií]a|année|mois|jour|år|måned|månad|vuosi|kuukausi|rok|leto"
)
TOTAL = r"((sub)?total|totaal|sum|summe|gesamt)\b"
KEY = r"(series|id|mpan|nmi|(household|house|home|customer|meter|site|building|entity|user|data) ?(id|no|number)?)$"
IDENTIFIER = r"\b(id|ean|gsrn|mp[ar]n|nmi|cups|pod|serial|number|\w*nummer|tunnus|code|status|quality|version)$"
UNIT = r"(units?|uom|eenheid|einheit|unité|unit of measurement)$"
UNIT_LABEL = r"\b(units?|uom|eenheid|\w*einheit|unit[éeà]|unidade?|enhe[dt]|yksikkö\w*|jednostka)\b"
STATUS = r".*\b(status|quality|qualität|flag|validity)\b"
FAILED = r"invalid|missing|error|bad|faulty?|failed|no data|offline|fehler|fehlt|ungültig|gestört"
NO_FLOW = (
    r"(no|zero|geen|kein|pas de|aucune|sin|sem|nessun|ingen|inget) (consumption|usage|use|production|injection|verbruik"
    r"|injectie|verbrauch|consommation|consumo|forbrug|forbruk|förbrukning)"
)
MISSING_MARKS = {"", "-", "--", "–", "—", "n/a", "#n/a", "na", "n/e", "nan", "null", "none", "unavailable", "unknown"}
REGISTER = r"\b(total|cumulative|register|index|meter reading|today|lifetime)\b|(zähler|zaehler|meter)stand"
DAYS = r"\b(yesterday|today|tomorrow)\b"

POWER = r"\b(power|load|pv|demand|leistung|vermogen|puissance|poten\w+|effekt)\b"
PRICE = r"\b(price|prices|tariff|rate|preis|prijs|prix|lmp)\b"
COST = r"(?<!unit )\b(costs?|kosten|amount|betrag)\b"
# A column with one of these names is taken for that series.
NAMES = {
    "load": r"\b(load|consumption|usage|demand|verbrauch|verbruik|consommation)\b|^last( [km]?wh?)?$",
    "pv": r"\b(pv|solar|photovoltaic|generation|production|erzeugung|opwek)\b",
    "buy": r"\b(buy|buying|purchase|import (price|rate|tariff))\b",
    "sell": r"\b(sell|selling|(feed in|export) (price|rate|tariff))\b",
    "value": r"^value\b",
    "price": PRICE,
    "shared_charge": r"^shared charge\b",
    "import": r"\b(import(ed)?|offtake|\w*bezug|afname|delivered|prélèvement|soutirage|prelievo|pobór|1 8 \d)\b",
    "export": r"\b(export(ed)?|feed in|injecti(on|e)|\w*einspeisung|teruglever\w+|returned|received|surplus|2 8 \d)\b",
    "net": r"\b(net|metered|grid)\b",
    "limit": r"\b(limit|envelope)\b",
    "temperature": r"\b(temp|temperat\w+|t2m)\b",
    "water": r"\b(water|draws?|litres?|liters?)\b",
}
# These only decide between columns that are equally fit otherwise.
OTHER_NAMES = {
    "import": r"\b[ap] plus\b",
    "export": r"\b([ap] minus|ret|oddan\w+|dodávka|vertida|immess\w+)\b",
    "load": r"\b(consumed|consumo|kulutus|forbru[gk]|förbrukning|zużycie|spotřeba|\w*verbrauch|\w*verbruik)\b",
    "pv": r"\b(produced|generated|yield|ertrag|produ[ck]+[ictzç]\w+|\w*tuotanto)\b",
}
# Words that make a column a part, an extreme or a cause of what the rest of its name says.
QUALIFIER = r"\b(self|eigen\w*|peak|max|maximum|minimum|reactive|kva\w*|\w*radia\w+)\b"
# A tariff register or a phase.
PART = (
    r"\b(t[1-4]|l[1-3]|(phase|fase|tariff?|tarief|rate) ?[1-4abc]|[hn]t|h[pc]|((off|on|mid) ?)?peak|shoulder"
    r"|(low|normal|high|day|night)( tariff| rate)?|(hoch|nieder)tarif|dag|nacht|dal|piek|normaal|[12] 8 [1-4])\b"
    r"|^[abc](?= total act)"
)
FUEL = r"\b(gas(verbr\w+|meter)?|erdgas|gaz|m3|therms?|ccf)\b"
# Other things that meters and loggers measure, unless the name has a unit of power or energy.
NOT_POWER = (
    r"\b(temp|\w*temperat\w+|\w*lämpötila|degrees?|humidity|water|wasser|volt(s|age)?|spannung|amps?|hz|frequency|soc"
    r"|percent(age)?|factor|k?var\w*|reactive|duration)\b|\bcurrent$"
)
