"""What a column's name says that it holds."""

from __future__ import annotations

import re
import unicodedata
from functools import cache, lru_cache

_DATE = r"date|datum|fecha|dato|tarih|pvm|дата|日期|日付|年月日|날짜|일자"
_CLOCK = r"time|zeit|uhrzeit|heure|hora|ora|tijd|tid|czas|cas|aika|время|时间|時間|時刻|시간"
_TIME = re.compile(
    r"^(t|ts|epoch|unix|secs?|seconds|elapsed|x value|m?jd|up ?time|(milli|micro|nano)s\w*)\b"
    r"|stamp|datetime|zeitpunkt|日時|일시"
    rf"|^({_DATE}|{_CLOCK})\b|\b(date|time|datum|ts)( \w{{1,3}})?$|last (changed|updated)"
    r"|^(yyyy|yymm|hhmm)"
)
_NOT_A_CLOCK = re.compile(r"\b(response|run|cycle|lead|wait|rise|cpu|dwell|travel) time|time ?zone")
_PARTS = {
    "year": r"y|yy|yyyy|yr|years?|jahr|jaar|annee|an|ano|anno|ar|rok|vuosi|год|年|年份|년",
    "quarter": r"qtr|quarter|quartal|trimestre",
    "month": r"m|mm|mo|mon|mnth|months?|monat|maand|mois|mes|mese|manad|месяц|月|月份|월",
    "week": r"wk|weeks?|kw|woche|semaine|semana|week (of year|number)|(iso|year) week|weekofyear",
    "ordinal": r"doy|jday|yday|julian( day)?|day of (the )?year|dayofyear",
    "day": r"d|dd|dy|da|days?|day of month|tag|dag|jour|dia|giorno|день|日|일",
    "hour": r"h|hh|hr|he|hours?|hour (ending|beginning|of day)|stunde|uur|hh ?mm( ?ss)?|hr ?mn"
    r"|hour minute|час|時|时|小时|시|(delivery|trading|trade|opr) (hour|hr)",
    "minute": r"mi|mn|min|minutes?|minuto|分|분",
    "second": r"ss|sec|seconds?|sekunde|秒|초",
    "interval": r"(\w+ )?(period[eo]?|interval+o?|slot|block)( (no|number|id))?"
    r"|int|viertelstunde|qh|isp|sp|(quarter|half) hour",
}
_UNITS = {
    "ns": r"ns|nsecs?|nano(s\w*)?", "us": r"[uμ]s|[uμ]secs?|micros\w*",
    "ms": r"ms|msecs?|millis\w*|millitm", "s": "s|secs?|seconds?", "min": "mins?|minutes?",
    "h": "h|hrs?|hours?", "d": "d|days?|m?jd", "w": "weeks?", "mo": "months?", "y": "years?|yrs?",
}  # fmt: skip
_BACKWARDS = re.compile(
    r"\b(ago|before present|vor heute|t minus|(years?|yrs?|days|hours) (before|b|bce?)"
    r"|(age|cal|k?yrs?|years?|ka) ?(bp|b k)|(age|time) ([kmg]a|[km]yr)"
    r"|[km]ya|countdown|time (to|until)|(time|seconds|days) (left|remaining)|remaining time)\b"
)
_MAYBE_BACKWARDS = re.compile(r"\b(age|alter|edad|bp|[kmg]a|[km]yrs?|depth|tiefe)\b")
_TRIAL = re.compile(r"(trial|run|session|episode|sweep|lap|shot|boot)( (id|no|number|index))?")
_IDENTIFIER = re.compile(
    r"\b(id|sensor|device|station|stn|host|hostname|symbol|ticker|site|location|node|instance"
    r"|meter|entity|machine)( (name|code|no|number))?$"
)
_WORD = re.compile(r"[^\s\d.,/'@()\[\]|:_-]+")


def words_in(text: str) -> list[str]:
    """In lower case, and without accents, which exports often drop."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return _WORD.findall(plain)


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    return " ".join(words_in(re.sub(r"(?<=[a-z])(?=[A-Z])|[<>#\"]", " ", name[:200])))


def _matches(pattern: str, words: str) -> bool:
    return re.fullmatch(_plain(pattern), words) is not None


@cache
def _plain(pattern: str) -> str:
    """In the form that `words_in` gives, which takes Hangul apart."""
    return re.sub(r"[^\x00-\x7f]+", lambda match: words_in(match[0])[0], pattern)


def names_a_time(name: str) -> bool:
    words = _words(name)
    return bool(re.search(_plain(_TIME.pattern), words)) and not _NOT_A_CLOCK.search(words)


def names_a_date(name: str) -> bool:
    words = _words(name).split()
    return any(_matches(rf"{_DATE}|data|dag|datetime|period|yy\w+", word) for word in words)


def part_named(name: str) -> str | None:
    """Such as "month", for a column that holds only that part of the time."""
    words = re.sub(r"^(obs|start|local|utc) | (utc|gmt|lst|local)$", "", _words(name))
    if re.search(r"\d$", name):  # M1 and D2 are channels
        return None
    return next((part for part, pattern in _PARTS.items() if _matches(pattern, words)), None)


def unit_named(name: str) -> str | None:
    words = _words(name).split()
    return next((u for word in words for u, known in _UNITS.items() if _matches(known, word)), None)


def names_a_zone(name: str) -> bool:
    return bool(re.search(r"^tz\b|\btz$|time ?zone|zeitzone|^zone$|(utc|gmt) offset", _words(name)))


def names_an_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.search(_words(name)))


def names_a_trial(name: str) -> bool:
    return bool(_TRIAL.fullmatch(_words(name)))


def counts_backwards(name: str) -> bool:
    """As an age before the present does, or a countdown."""
    return bool(_BACKWARDS.search(_words(name)))


def may_count_backwards(name: str) -> bool:
    """A fossil's age does, and the depth in a core. A child's age does not."""
    return bool(_MAYBE_BACKWARDS.search(_words(name)))
