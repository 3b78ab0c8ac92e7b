"""A store's URL, read and written alike under SQLAlchemy 2.0 and 2.1.

Only 2.1 escapes the path. Under 2.0, a folder with a ? in its name would lead to another store.
"""

from urllib.parse import quote, unquote

from sqlalchemy import URL, make_url

_ESCAPES_PATHS = make_url("sqlite:///%25").database == "%"


def read_url(text: str) -> URL:
    url = make_url(text)
    return url if _ESCAPES_PATHS or not url.database else url.set(database=unquote(url.database))


def write_url(url: URL) -> str:
    """With any password hidden."""
    if url.database and not _ESCAPES_PATHS:
        url = url.set(database=quote(url.database, safe=" +/"))
    return url.render_as_string()
