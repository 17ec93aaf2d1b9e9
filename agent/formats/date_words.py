"""The words in a date: months and weekdays in the main European languages, and abbreviated time zones."""

import unicodedata

# A language a line, in the form that a date has, without accents.
_YEARS = """
january february march april may june july august september october november december
januar februar marz april mai juni juli august september oktober november dezember
janner feber maerz april mai juni juli august september oktober november dezember
janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro
januari februari maart april mei juni juli augustus september oktober november december
januari februari marts april maj juni juli augusti september oktober november desember
stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia
styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad grudzien
ledna unora brezna dubna kvetna cervna cervence srpna zari rijna listopadu prosince
января февраля марта апреля мая июня июля августа сентября октября ноября декабря
"""
_WEEKS = """
monday tuesday wednesday thursday friday saturday sunday
montag dienstag mittwoch donnerstag freitag samstag sonntag
lundi mardi mercredi jeudi vendredi samedi dimanche
lunes martes miercoles jueves viernes sabado domingo
lunedi martedi mercoledi giovedi venerdi sabato domenica
segunda-feira terca-feira quarta-feira quinta-feira sexta-feira
maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
mandag tisdag tirsdag onsdag torsdag fredag lordag sondag
"""
_ZONES = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "EDT AST",
    -3.5: "NST", -3: "ADT BRT ART", -2.5: "NDT", 0: "Z UT UTC GMT WET WEZ", 1: "CET MEZ MET BST WEST WESZ",
    2: "CEST MESZ MEST EET OEZ SAST CAT", 3: "EEST OESZ MSK EAT IDT TRT", 5: "PKT", 5.5: "IST", 7: "ICT WIB",
    8: "AWST HKT SGT PHT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST",
    13: "NZDT",
}  # fmt: skip


def plain(text: str) -> str:
    """In lower case, and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower().replace("ø", "o"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _months() -> dict[str, int]:
    """Each name, cut to any length from three letters at which no other month has it."""
    found = {"mrz": 3, "mrt": 3}
    for year in _YEARS.splitlines():
        for month, name in enumerate(year.split(), 1):
            for end in range(3, len(name) + 1):
                found[name[:end]] = month if found.get(name[:end], month) == month else 0
    return {name: month for name, month in found.items() if month}


MONTHS = _months()
WEEKDAYS = frozenset(name[:end] for name in _WEEKS.split() for end in (2, 3, 4, len(name)))
ZONES = {name: int(hours * 3600) for hours, names in _ZONES.items() for name in names.split()}  # east of UTC
