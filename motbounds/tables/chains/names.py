"""What vendors call the columns of a chain, and its calls and puts."""

import math
import re
from functools import lru_cache

from motbounds.tables.table import name_key

_STRIKE = (
    "(opt|option)?strikes?(price|px|prc|level)?|(exercise|exer|strk|stk)(price|px|pric)|strk|strikepr"
    "|行权价格?|执行价格?|行使價|履約價格?|(権利)?行使価格|행사가격?|страйк|ценаисполнения"
    "|basispreis|ausübungspreis|prixdexercice|preciodeejercicio|preçodeexercício|prezzodiesercizio"
)
_EXPIRY = (
    "(opt|option)?(expiry|expiration|expires?|expir|exp|ex|xpry|maturity|mat)(date|dt|datetime|timestamp|ts|time)(utc)?"
    "|expiry|expiration|expires|maturity|lasttradedateorcontractmonth"
    "|到期日期?|行权日|到期时间|満期日?|만기일?|датаэкспирации|экспирация|датаисполнения"
    "|verfall(s?tag|s?datum)?|fälligkeit|(dated)?échéance|(fechade)?vencimiento|vencimento|scadenza"
)
_BID = (
    "(best|px)?bid1?(price|px|prc|eod)?1?|买一?价|买入价|申买价|買一?價|買入價|買進|買い?気配値?|매수호가|спрос|покупка"
    "|geld(kurs)?|achat|compra|denaro"
)
_ASK = (
    "(best|px)?(ask|offer)1?(price|px|prc|eod)?1?|卖一?价|卖出价|申卖价|賣一?價|賣出價?|売り?気配値?|매도호가|предложение"
    "|продажа|brief(kurs)?|vente|venta|venda|lettera"
)
_AT_A_TIME = r"(at)?\d{3,4}|close|closing"  # As in bid_1545.
_PRICE = "(mid|mark|settle|settlement|option)?(price|premium)|(px)?mid|mark|settle|settlement|结算价|結算價|清算値段?"
_LAST = "(last|close|closing)(price|px|sale|trade|tradedprice)?|pxlast|ltp|最新价|收盘价|成交價|現在値|終値|현재가|종가"
_IMPLIED = (
    "((implied|impl|imp|black|bs)(vol|volatility)|ivol|ivm?|volatility|sigma)(pct|percent)?|隐含波动率|隱含波動率"
)
_VOLATILITY = f"{_IMPLIED}|(mid|mark)({_IMPLIED}|vol)|({_IMPLIED}|vol)(mid|mark)"
_CALL = "c|ce|calls?|认购|看涨|認購|買權|コール|콜|колл"
_PUT = "p|pe|puts?|认沽|看跌|認沽|賣權|プット|풋|пут"


def _both_ways(first: str, second: str) -> str:
    return f"({first})({second})|({second})({first})"


# Each role's patterns, the surest first. A name is matched as its `key_of`.
PATTERNS = {
    "strike": [_STRIKE, "k"],
    "expiry": [
        _EXPIRY,
        "lasttrading(day|date)|最后交易日|最後交易日",
        "(years?|days?|time)to(expiry|expiration|maturity)|(expiry|maturity)(in)?(years|days)|exp|tenor|ttm|dte|t",
    ],
    "quote_date": [
        "(quote|trade|asof|valuation|data|snapshot|pricing|business)date|asof|交易日期?",
        "date|(quote|snapshot)datetime|日期|日付|дата|datum|fecha",
    ],
    "quote_time": ["(quote|snapshot|snap|asof)(time|timestamp|unixtime)|snapshot", "time|timestamp|datetime|时间"],
    "right": [
        "cpflag|callput|putcall|(option|opt|contract)(type|typ|right|putcall)|optntp|right|cp|pc|callorput|putorcall"
        "|期权类型|认购认沽|買賣權",
        "type|kind|flag|side|类型|тип|typ|tipo",
    ],
    "symbol": [
        "calls|puts|(contract|option|instrument)(symbol|name|ticker)?|instid|(occ|osi|local)symbol",
        "symbol|ticker|name|code|security|description",
    ],
    "root": ["root|optionroot|rootsymbol|tradingclass"],
    "asset": ["underlying(symbol|ticker)|ticker|symbol|underlying"],
    "forward": ["(forward|fwd)(price)?"],
    "underlying": ["underlyingprice"],
    "exercise": ["exercise(style|type)?|style"],
    "side": ["quote(type|side)?|side"],
    "bid": [_BID, _both_ways(_BID, _AT_A_TIME), "bp"],
    "ask": [_ASK, _both_ways(_ASK, _AT_A_TIME), "ap"],
    "price": [_PRICE],
    "last": [_LAST],
    "volatility": [_VOLATILITY],
    "vol": ["vol"],  # Volume as often as volatility.
    "bid_volatility": [_both_ways("bid", _IMPLIED), "volbid"],
    "ask_volatility": [_both_ways("ask|offer", _IMPLIED), "vol(ask|offer)"],
    **{
        f"{right}_{role}": [_both_ways(word, pattern) + extra]
        for right, word in (("call", _CALL), ("put", _PUT))
        for role, pattern, extra in (
            ("bid", _BID, ""),
            ("ask", _ASK, ""),
            ("price", _PRICE, f"|{right}(fv)?"),
            ("last", _LAST, ""),
            ("volatility", _VOLATILITY, ""),
        )
    },
}
MAY_BE_EXPIRY = re.compile("exp|matur|enddate|deliver")  # Enough for a column that holds dates.
_COMPILED = {role: list(map(re.compile, patterns)) for role, patterns in PATTERNS.items()}
_RIGHTS = {1.0: re.compile(f"({_CALL})(option|期权)?"), -1.0: re.compile(f"({_PUT})(option|期权)?")}
_NAMES_CACHED, _LONGEST_NAME = 4096, 80


def key_of(name: str) -> str:
    """A name in lower case, with only its letters and digits, and without a currency."""
    return re.sub(r"\((?:[$€£%]|usd|eur|inr|元)\)|[\W_]", "", name_key(name[:_LONGEST_NAME]))


@lru_cache(_NAMES_CACHED)
def roles_of(key: str) -> dict[str, int]:
    """Each role that a name may have, with its rank: 0 is the surest."""
    return {
        role: rank
        for role, patterns in _COMPILED.items()
        for rank, pattern in reversed(list(enumerate(patterns)))
        if pattern.fullmatch(key)
    }


def sign_of(text: str) -> float:
    """1 for a word that means a call, -1 for a put, and otherwise NaN."""
    key = key_of(text)
    return next((sign for sign, pattern in _RIGHTS.items() if pattern.fullmatch(key)), math.nan)
