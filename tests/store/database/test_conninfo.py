import pytest
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import create_engine

from pswsoap.errors import SettingsError
from pswsoap.store.database import conninfo


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://a:5432,b:5433/db?target_session_attrs=read-write",
        "postgres://u:hem%40melig@a,b:5433/db",
        "postgresql://[::1]:5432,[::2]:5433/d%20b",
        "postgresql://%2Fvar%2Frun/db",
        "postgresql://a:5432/db?user=u@example&password=hemmelig",
        "postgresql:///db?host=a,b&port=1,2",
        "postgresql://",
    ],
)
def test_a_url_means_what_it_does_to_libpq(url):
    assert conninfo.parameters(url) == conninfo_to_dict(url)
    assert "melig" not in conninfo.name(conninfo.parameters(url))


@pytest.mark.parametrize(
    "rest",
    [
        "u:hem/mel?ig=%#+ :@a:5432/db",
        "u@server:hemmelig@a/d b?sslmode=require",
        "u@/db?host=a:5432&host=b:5433",
        "u@/db?host=/var/run&options=-c+search_path%3Dsms",
        "u@a?dbname=db",
    ],
)
def test_a_url_means_what_it_does_to_sqlalchemy(rest):
    engine = create_engine(url := f"postgresql+psycopg://{rest}")
    _, theirs = engine.dialect.create_connect_args(engine.url)
    theirs.pop("context", None)
    assert conninfo.parameters(url) == {key: str(value) for key, value in theirs.items()}


@pytest.mark.parametrize(
    "rest",
    ["u:hem@melig@a/db", "u:hemmelig/db", "u:hemmelig@[::1/db", "a/db?pasword=hemmelig"],
)
def test_a_url_that_cannot_be_read_is_not_quoted(rest):
    with pytest.raises(SettingsError, match="cannot read") as caught:
        conninfo.parameters(f"postgresql://{rest}")
    assert "melig" not in str(caught.value)


def test_the_name_shows_every_host():
    found = conninfo.parameters("postgresql://u:hemmelig@a:1,[::1]:2/db?sslpassword=hemmelig")
    assert conninfo.name(found) == "postgresql://u@a:1,[::1]:2/db"
