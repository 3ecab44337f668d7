"""What columns are called, and the little that sets one vendor's layout apart."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

# Each role's usual names, best first, in the form that `normalise` gives.
_NAMES = {
    "bid": "bid bidprice bestbid bideod closebid bidclose bidpx bid1545 pxbid",
    "ask": "ask askprice bestask offer bestoffer offerprice askeod closeask askclose "
    "askpx ask1545 pxask",
    "strike": "strike strikeprice strikes exerciseprice strikepx k",
    "right": "right optiontype optionright callput putcall cpflag cp pc type iscall side kind "
    "contracttype callorput putorcall",
    "expiry": "expiryunix expireunix expiryns expiry expiration expirationdate expirydate "
    "optionexpiration exdate expdate expiredate expires exp maturity maturitydate",
    "time": "quoteunixtime tsns quotedatetime datetime quotetimestamp timestamp quotereadtime "
    "snapshottime asof quotetime time ts",
    "date": "quotedate date datadate tradedate asofdate snapshotdate",
    "contract": "optionsymbol contractsymbol occsymbol optionroot instrumentname option "
    "contract contractname osi osisymbol instrument symbol ticker",
    "root": "root rootsymbol optionclass tradingclass",
    "underlying": "underlyingsymbol underlyingticker underlying basecurrency "
    "actsymbol ticker symbol",
    "spot": "spot spotprice activeunderlyingprice underlyingprice underlyinglast "
    "underlyingclose stockpriceclose stockprice indexlevel underlyingmid currentprice",
    "spot_bid": "underlyingbid underlyingbideod underlyingbid1545",
    "spot_ask": "underlyingask underlyingaskeod underlyingask1545",
    "rate": "rate riskfreerate interestrate",
    "dividend_yield": "dividendyield divyield",
    "settle": "settle amsettlement settlementtime settlementtype settlement",
}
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
    Layout("Deribit", frozenset({"instrumentname", "basecurrency"}), calendar="24/7"),
)
_ORDINARY = Layout("ordinary", frozenset())


def normalise(header: str) -> str:
    """Drops case, punctuation, a unit in brackets, and the .1 that pandas gives a repeated name."""
    return re.sub(r"[\W_]", "", re.sub(r"\.1$|(?<=\w)\s*\(.*\)$", "", header.strip())).lower()


def layout_of(headers: Collection[str]) -> Layout:
    names = set(map(normalise, headers))
    return next((layout for layout in _LAYOUTS if layout.signature <= names), _ORDINARY)


def match_columns(headers: Sequence[str], chosen: dict[str, str]) -> dict[str, int]:
    """The column of each role that these headers have; `chosen` gives some by name."""
    names = [normalise(header) for header in headers]
    roles = {}
    for role, usual in _NAMES.items():
        if name := next((name for name in usual.split() if name in names), None):
            roles[role] = names.index(name)

    # Side by side: the names say which side they are on, or come twice, in their sides' order.
    markers = [name.removesuffix("s") for name in names if name in ("calls", "puts", "call", "put")]
    for role in ("bid", "ask", "contract"):
        twice = [i for i, name in enumerate(names) if role in roles and name == names[roles[role]]]
        for side in ("call", "put"):
            prefixes = (side, f"{side}s", side[0])
            spellings = [
                form
                for name in _NAMES[role].split()
                for p in prefixes
                for form in (p + name, name + p)
            ]
            spellings += prefixes[:2] if role == "contract" else ()
            if name := next((name for name in spellings if name in names), None):
                roles[f"{side}_{role}"] = names.index(name)
            elif len(twice) == 2 and sorted(markers) == ["call", "put"]:
                roles[f"{side}_{role}"] = twice[markers.index(side)]
        if len(twice) > 1 and role != "contract":
            del roles[role]  # Never guess which of two is meant.

    for role, header in chosen.items():
        if header.isdecimal() and 0 < int(header) <= len(names):
            roles[role] = int(header) - 1
        elif normalise(header) in names:
            roles[role] = names.index(normalise(header))
        else:
            roles.pop(role, None)
    return roles


def is_side_by_side(roles: Collection[str]) -> bool:
    return all(f"{side}_{role}" in roles for side in ("call", "put") for role in ("bid", "ask"))


def missing_roles(roles: Collection[str], chosen: Collection[str]) -> list[str]:
    """What a header lacks, of the least that makes a chain and of what the user named."""
    needed = [] if is_side_by_side(roles) else ["bid", "ask"]
    if not any(role.endswith("contract") for role in roles):
        needed += ["strike", "expiry"] if is_side_by_side(roles) else ["strike", "expiry", "right"]
    return [role for role in dict.fromkeys([*needed, *chosen]) if role not in roles]
