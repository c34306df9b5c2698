"""VITAM 7.0.1's query language for units, as far as a search without roots goes. It uses none of the product's code.

The rules are those of select-query-multiple-dsl-schema.json, SelectMultipleSchemaValidator, QueryToElasticsearch,
unit-es-mapping.json and the manual's dsl.md. What VITAM calls unsupported is refused here, though it may answer some.
"""

import operator
import random
import re
import unicodedata

WINDOW = 10_000
MOST_TERMS = 65_536
ANALYSED = {"Title", "Description"}
EXACT = {"#id", "#opi", "DescriptionLevel", "OriginatingSystemId"}
_COMPARISONS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


class BadQuery(Exception):
    pass


def _require(condition, fault):
    if not condition:
        raise BadQuery(fault)


def _keys(value, allowed, required=()):
    _require(isinstance(value, dict) and set(required) <= value.keys() <= {*allowed, *required}, f"Bad keys: {value}")


def fields_of(projection):
    _keys(projection, ["$fields"])
    fields = projection.get("$fields", {})
    _require(all(one == 1 and not name.startswith("_") for name, one in fields.items()), "Bad projection")
    return list(fields)


def select(query, documents, window=WINDOW):
    """The answer to a query. Units that the ordering does not tell apart come in a new order each time."""
    _keys(query, ["$roots", "$filter"], ["$query", "$projection"])
    _require(not query.get("$roots") and isinstance(query["$query"], list) and len(query["$query"]) < 2, "Bad graph")
    _keys(options := query.get("$filter", {}), ["$offset", "$limit", "$orderby"])
    offset, limit = options.get("$offset", 0), options.get("$limit", WINDOW)
    _require(all(type(number) is int and number >= 0 for number in (offset, limit)), "Not a positive integer")
    _require(offset + limit <= window, "Result window is too large")
    fields, tests = fields_of(query["$projection"]), [_compiled(term) for term in query["$query"]]
    hits = [document for document in documents if all(test(document) for test in tests)]
    random.Random(repr(query)).shuffle(hits)
    for field, way in reversed(options.get("$orderby", {}).items()):
        _require(way in (1, -1) and field in EXACT - {"#id"}, f"No ordering by {field}")
        hits.sort(key=lambda document: document.get(field) or "", reverse=way < 0)
    page = [{name: hit[name] for name in fields or hit if hit.get(name)} for hit in hits[offset : offset + limit]]
    counts = {"total": min(len(hits), window), "offset": offset, "limit": limit, "size": len(page)}
    return {"httpCode": 200, "$hits": counts, "$results": page, "$context": query}


def _words(text):
    return re.findall("[a-z0-9]+", unicodedata.normalize("NFKD", text or "").encode("ascii", "ignore").decode().lower())


def _compiled(term):
    _require(isinstance(term, dict) and len(term) == 1, "A query has one operator, and the first has no $depth")
    ((name, operand),) = term.items()
    if name in ("$and", "$or"):
        _require(isinstance(operand, list) and operand, f"{name} needs a list")
        tests, combine = [_compiled(part) for part in operand], all if name == "$and" else any
        return lambda document: combine(test(document) for test in tests)
    _require(isinstance(operand, dict) and len(operand) == 1, f"{name} takes one field")
    ((field, value),) = operand.items()
    if name == "$match_phrase":
        _require(field in ANALYSED and isinstance(value, str), f"{name} needs an analysed field")
        phrase = " ".join(["", *_words(value), ""])
        return lambda document: phrase in " ".join(["", *_words(document.get(field)), ""])
    _require(field in EXACT, f"{name} needs a field that is not analysed")
    if name in ("$in", "$nin"):
        _require(isinstance(value, list) and len(value) <= MOST_TERMS, f"{name} needs a list")
        values = set(value)
        return lambda document: (document.get(field) in values) == (name == "$in")
    if name in ("$eq", "$ne"):
        return lambda document: (document.get(field) == value) == (name == "$eq")
    _require(name in _COMPARISONS and field != "#id", f"{name} is not supported on {field}")
    return lambda document: bool(document.get(field)) and _COMPARISONS[name](document[field], value)
