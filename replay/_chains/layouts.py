"""What columns are called, and the little that sets one vendor's layout apart."""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

# Each role's usual names, best first, in the form that `normalise` gives.
_NAMES = {
    "bid": "bid bidprice bestbid bideod closebid bidclose bidpx bid1545 pxbid bestbidprice "
    "bidpx00 bp bid1 bid1price bidprice1",
    "ask": "ask askprice bestask offer bestoffer offerprice askeod closeask askclose "
    "askpx ask1545 pxask bestaskprice askpx00 ap ask1 ask1price askprice1",
    "strike": "strike strikeprice strikes exerciseprice strikepx k",
    "right": "right optiontype optionright callput putcall cpflag cp pc type iscall side kind "
    "contracttype callorput putorcall opttype putcallindicator",
    "expiry": "expiryunix expireunix expiryns expiry expiration expirationdate expirydate "
    "optionexpiration exdate expdate expiredate expires exp maturity maturitydate expirdate "
    "dateexp expirydt expirationtimestamp expirationtime expirytime lasttradedateorcontractmonth",
    "time": "quoteunixtime tsns quotedatetime datetime quotetimestamp timestamp quotereadtime "
    "snapshottime asof quotetime time ts quotetimeinlong tsrecv timestamputc snapshottimestamp "
    "msofday biddate askdate bidtime",
    "days": "dte daystoexpiry daystoexpiration daystoexp daystomaturity daysleft days",
    "zone": "timezone tz",
    "date": "quotedate date datadate tradedate asofdate snapshotdate sessiondate effectivedate "
    "businessdate pricedate pricingdate valuationdate tradingdate tradingday",
    "contract": "optionsymbol contractsymbol occsymbol optionroot instrumentname option "
    "contract contractname osi osisymbol instrument contractid instid rawsymbol drilldownurl "
    "symbol ticker",
    "root": "root rootsymbol optionclass tradingclass",
    "underlying": "underlyingsymbol underlyingticker underlying basecurrency "
    "actsymbol ticker symbol",
    "spot": "spot spotprice activeunderlyingprice underlyingprice underlyinglast "
    "underlyingclose stockpriceclose stockprice indexlevel underlyingmid currentprice "
    "underlyingvalue underlyingspotprice undprice indexprice",
    "spot_bid": "underlyingbid underlyingbideod underlyingbid1545",
    "spot_ask": "underlyingask underlyingaskeod underlyingask1545",
    "rate": "rate riskfreerate interestrate",
    "dividend_yield": "dividendyield divyield",
    "settle": "settle amsettlement settlementtime settlementtype settlement expirytod",
    "adjusted": "ssflag specialsettlement nonstandard",
}
# When a row was stored, which serves as its time only if nothing else does.
_UPDATED = "updated updatedat lastupdated lastupdate updatetime creationtimestamp fetchedat"
_SIDES = {side: (side, f"{side}s", side[0], f"{side[0]}e") for side in ("call", "put")}
_SIDED = {
    (side, role): [
        *(form for name in _NAMES[role].split() for p in marks for form in (p + name, name + p)),
        *(marks[:2] if role == "contract" else ()),
    ]
    for side, marks in _SIDES.items()
    for role in ("bid", "ask", "contract")
}
_BESIDE_PUTS = "bid", "ask", "call_bid", "call_ask"
_USUAL = frozenset(" ".join(_NAMES.values()).split()).union(*_SIDED.values())
NUMERIC_ROLES = frozenset(
    ["bid", "ask", "strike", "spot", "spot_bid", "spot_ask", "rate", "dividend_yield"]
    + [f"{side}_{role}" for side in _SIDES for role in ("bid", "ask")]
)
NO_COLUMN = "none"
"""As a header for `--column`, it leaves a role with none."""
ROLES = (
    *_NAMES,
    *(f"{side}_{role}" for side in ("call", "put") for role in ("bid", "ask", "contract")),
)


class Layout(NamedTuple):
    name: str
    signature: frozenset[str]
    strike_scale: float = 1.0
    calendar: str | None = None


_LAYOUTS = (
    Layout("OptionMetrics", frozenset({"exdate", "strikeprice", "bestoffer"}), strike_scale=1e-3),
    Layout("OptionMetrics", frozenset({"securityid", "strike", "bestoffer"}), strike_scale=1e-3),
    Layout("ThetaData", frozenset({"root", "strike", "msofday"}), strike_scale=1e-3),
    Layout("NSE", frozenset({"chnginoi", "ltp", "bidqty"}), calendar="XBOM"),
    Layout("NSE", frozenset({"changeinopeninterest", "underlyingvalue"}), calendar="XBOM"),
    Layout("Deribit", frozenset({"instrumentname", "basecurrency"}), calendar="24/7"),
)
_ORDINARY = Layout("ordinary", frozenset())


def normalise(header: str) -> str:
    """Drops case, punctuation, a unit in brackets, and the .1 that pandas gives a repeated name."""
    return re.sub(r"[\W_]", "", re.sub(r"\.1$|(?<=\w)\s*\(.*\)$", "", header.strip())).lower()


def names_of(*roles: str) -> list[str]:
    return [name for role in roles for name in _NAMES.get(role, _UPDATED).split()]


def is_usual(header: str) -> bool:
    return normalise(header) in _USUAL


def layout_of(headers: Collection[str]) -> Layout:
    names = set(map(normalise, headers))
    return next((layout for layout in _LAYOUTS if layout.signature <= names), _ORDINARY)


def match_columns(headers: Sequence[str], chosen: dict[str, str]) -> dict[str, int]:
    """The column of each role that these headers have; `chosen` gives some by name."""
    names = [normalise(header) for header in headers]
    first = {name: index for index, name in reversed(list(enumerate(names)))}

    def find(spellings: Iterable[str]) -> int | None:
        return next((first[name] for name in spellings if name in first), None)

    found = {role: find(usual.split()) for role, usual in _NAMES.items()}
    if found["date"] == first.get("tradedate", -1) and found["time"] == first.get("biddate", -1):
        found["date"] = None  # Beside the date of the bid, it is that of the last trade.
    if found["time"] is None and found["date"] is None:
        found["time"] = find(_UPDATED.split())
    found |= {f"{side}_{role}": find(spellings) for (side, role), spellings in _SIDED.items()}
    if found["right"] is not None and all(found[role] is None for role in _BESIDE_PUTS):
        for role in ("bid", "ask"):  # Beside a column of rights, the P of PBid is for price.
            if f"p{role}" in first:
                found[role] = found.pop(f"put_{role}")
    for role, header in chosen.items():
        numbered = header.isdecimal() and 0 < int(header) <= len(names)
        found[role] = int(header) - 1 if numbered else first.get(normalise(header))
    if "days" in chosen and found["expiry"] == found["days"]:
        found["expiry"] = None
    roles = {role: index for role, index in found.items() if index is not None}

    # A name that comes twice is on both sides. Which side is the calls' is checked later.
    twice = {
        role: [i for i, name in enumerate(names) if name == names[roles[role]]]
        for role in ("bid", "ask", "contract")
        if role in roles and not chosen.get(role, "").isdecimal()
    }
    both = len(twice.get("bid", ())) == len(twice.get("ask", ())) == 2
    for role, places in twice.items():
        if both and len(places) == 2:
            roles = {f"call_{role}": places[0], f"put_{role}": places[1]} | roles
        if len(places) > 1 and role != "contract" and role not in chosen:
            del roles[role]  # Never guess which of two is meant.
    return roles


def is_side_by_side(roles: Collection[str]) -> bool:
    return all(f"{side}_{role}" in roles for side in ("call", "put") for role in ("bid", "ask"))


def missing_roles(roles: Collection[str], chosen: Mapping[str, str]) -> list[str]:
    """What a header lacks, of the least that makes a chain and of what the user named."""
    sided = any(role.startswith(("call_", "put_")) and "contract" not in role for role in roles)
    prefixes = ("call_", "put_") if sided and not ("bid" in roles and "ask" in roles) else ("",)
    needed = [prefix + role for prefix in prefixes for role in ("bid", "ask")]
    needed += [] if any(role.endswith("contract") for role in roles) else ["strike"]
    named = (role for role in chosen if chosen[role] != NO_COLUMN)
    wanted = (role for role in named if role not in ("bid", "ask") or not is_side_by_side(roles))
    return [role for role in dict.fromkeys([*needed, *wanted]) if role not in roles]


def lacking(headers: Sequence[str], chosen: dict[str, str]) -> str:
    """Says which columns a header lacks, and the flags that name them."""
    roles = match_columns(headers, chosen)
    missing = missing_roles(roles, chosen) or ["strike"]
    advice = (
        f"cannot tell the column for {', '.join(missing)} among {', '.join(headers)[:300]}; "
        f"give {' '.join(f'--column {role}=HEADER' for role in missing)}, by name or by number"
    )
    for side, other in permutations(_SIDES):
        if {f"{side}_bid", f"{side}_ask"} <= roles.keys() and f"{other}_ask" in missing:
            flags = (f"{role}={headers[roles[f'{side}_{role}']]}" for role in ("bid", "ask"))
            quoted = " ".join(f"--column {shlex.quote(flag)}" for flag in flags)
            advice += f"; or, if each row is one option, {quoted}"
    return advice
