"""Numbers that a statistical package displays as dates, times or durations.

Stata, SPSS and SAS store a plain number, and only its display format says what it counts.
"""

import re

import numpy as np
import pyarrow as pa

from ivsurv_core.notes import Note, Topic, counted, info, listed, quoted, warning

SECOND, DAY = 1e6, 86_400e6  # in microseconds

_FIRST, _LAST = np.array(["0001-01-01", "9999-12-31"], "datetime64[D]").astype(float) * DAY
_STATA_AND_SAS_ORIGIN = np.datetime64("1960-01-01", "D").astype(float)
_SPSS_ORIGIN = np.datetime64("1582-10-14", "D").astype(float)
# A column shown as a time of day holds whole moments if it reaches further than this, in seconds.
_LONGEST_CLOCK_TIME = 5 * 365 * 86_400

_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS")
_SPSS_DURATION = re.compile(r"[DM]?TIME")
_SAS_DATE = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
    r"|WORDDAT[EX]|YEAR|YYMON|YYQZ|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|XYYMMDD"
    r"|PDJUL[GI]|(B|E|IS|ND)8601DA|NENGO|JNENGOW?|MINGUO|HDATE|HEBDATE|JDATE\w*|NLDATE\w*"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|(B|E|IS|ND)8601(D[NTXZ]|LX)"
    r"|NLDATM\w*|JDATET\w*|JNENGOTW?|[A-Z]{3}DFDT"
)
_SAS_DURATION = re.compile(r"TIME|HHMM|HOUR|MMSS")
_SAS_CLOCK = re.compile(r"TOD|TIMEAMPM|NLTIME|NLTIMAP|JTIME\w*|(B|E|IS|ND)8601(T[MXZ]|LZ)")
_STATA_FORMAT = re.compile(r"%-?(?:t([cCdwmqhb])|(d))(.*)")
_STATA_CLOCK = re.compile(r"([Hh]{2}|[Mm]{2}|[Ss]{2}|\.s+|[aApP]\.?[mM]\.?|[-:._ ,+]|!.)+")
_STATA_PERIODS = {"w": ("week", 52), "m": ("month", 12), "q": ("quarter", 4), "h": ("half-year", 2)}
# The first day after each leap second, which Stata's %tC counts and its %tc does not.
_AFTER_LEAP_SECONDS = np.array(
    [
        "1972-07", "1973-01", "1974-01", "1975-01", "1976-01", "1977-01", "1978-01", "1979-01",
        "1980-01", "1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01",
        "1992-07", "1993-07", "1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01",
        "2012-07", "2015-07", "2017-01",
    ],
    dtype="datetime64[D]",
).astype(float)  # fmt: skip

# The values, and their unit if they are durations.
Reading = tuple[pa.Array, str | None]


def timestamps(
    name: str, counts: np.ndarray, tick: float, notes: list[Note], origin: float = 0
) -> pa.Array:
    """Counts of `tick` microseconds from `origin` days after 1970. An impossible one is missing."""
    with np.errstate(over="ignore"):
        moments = (counts + origin * (DAY / tick)) * tick
    is_known = (moments >= _FIRST) & (moments < _LAST + DAY)
    if len(rows := np.flatnonzero(np.isfinite(counts) & ~is_known)):
        notes.append(
            warning(
                f"Read {counted(len(rows), 'cell')} of {quoted(name)} as missing, being no date in "
                f"the years 1 to 9999: data {'row' if len(rows) == 1 else 'rows'} "
                f"{listed(rows + 1)}.",
                Topic.FILE,
            )
        )
    whole = np.rint(np.where(is_known, moments, 0)).astype(np.int64)
    return pa.array(whole, pa.timestamp("us"), mask=~is_known)


def as_displayed(
    package: str, display: str, name: str, counts: np.ndarray, notes: list[Note]
) -> Reading | None:
    """None where the display format is that of an ordinary number."""
    if package == "Stata":
        return _stata(display, name, counts, notes)
    family = re.sub(r"[\d.]+$", "", display.upper())
    if package.startswith("SPSS"):
        if _SPSS_DATE.fullmatch(family):
            return timestamps(name, counts, SECOND, notes, _SPSS_ORIGIN), None
        return _hours(counts) if _SPSS_DURATION.fullmatch(family) else None
    is_clock = _SAS_CLOCK.fullmatch(family)
    if _SAS_DURATION.fullmatch(family) or (is_clock and _are_clock_times(counts)):
        return _hours(counts)
    if is_clock or _SAS_DATETIME.fullmatch(family):
        return timestamps(name, counts, SECOND, notes, _STATA_AND_SAS_ORIGIN), None
    if _SAS_DATE.fullmatch(family):
        return timestamps(name, counts, DAY, notes, _STATA_AND_SAS_ORIGIN), None
    return None


def _hours(seconds: np.ndarray) -> Reading:
    return pa.array(seconds / 3600, from_pandas=True), "hours"


def _are_clock_times(seconds: np.ndarray) -> bool:
    return not (np.abs(seconds) > _LONGEST_CLOCK_TIME).any()


def _stata(display: str, name: str, counts: np.ndarray, notes: list[Note]) -> Reading | None:
    if not (match := _STATA_FORMAT.fullmatch(display)):
        return None
    kind, details = match[1] or match[2], match[3]
    if kind == "b":
        notes.append(
            warning(
                f"{quoted(name)} counts the days of a business calendar, which is not in the file, "
                "so it stays a number. To have dates, convert it in Stata with dofb().",
                Topic.FILE,
            )
        )
        return None
    if kind in "cC":
        seconds = counts / 1000
        if _STATA_CLOCK.fullmatch(details) and _are_clock_times(seconds):
            return _hours(seconds)
        if kind == "C":
            leaps = (_AFTER_LEAP_SECONDS - _STATA_AND_SAS_ORIGIN) * 86_400
            passed = np.searchsorted(leaps + np.arange(len(leaps)), seconds, side="right")
            counts = counts - 1000 * passed
        return timestamps(name, counts, SECOND / 1000, notes, _STATA_AND_SAS_ORIGIN), None
    if kind == "d":
        return timestamps(name, counts, DAY, notes, _STATA_AND_SAS_ORIGIN), None
    period, per_year = _STATA_PERIODS[kind]
    notes.append(info(f"Read each {period} in {quoted(name)} as its first day."))
    return timestamps(name, _first_days(counts, per_year), DAY, notes), None


def _first_days(periods: np.ndarray, per_year: int) -> np.ndarray:
    """Days after 1970, of periods counted from 1960. Stata gives every year 52 weeks."""
    years, part = np.divmod(np.floor(np.clip(np.nan_to_num(periods), -1e7, 1e7)), per_year)
    months, days = (0, 7 * part) if per_year == 52 else (part * 12 / per_year, 0)
    firsts = (12 * (years - 10) + months).astype(np.int64).astype("datetime64[M]")
    return np.where(np.isnan(periods), np.nan, firsts.astype("datetime64[D]").astype(float) + days)
