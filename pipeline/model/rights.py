"""A statement of what may be done with a file, and on what ground."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rights:
    """One row of `rights.csv`. Dates are ISO if they can mean one day only, `open` for an open end, or else as typed.

    The names are a stored format. A statement's UUID in PREMIS follows from its `repr`, so that must not change either.
    """

    basis: str
    status: str = ""
    jurisdiction: str = ""
    determination_date: str = ""
    citation: str = ""
    terms: str = ""
    start_date: str = ""
    end_date: str = ""
    note: str = ""
    grant_act: str = ""
    grant_restriction: str = ""
    grant_start_date: str = ""
    grant_end_date: str = ""
    grant_note: str = ""
    doc_id_type: str = ""
    doc_id_value: str = ""
    doc_id_role: str = ""
