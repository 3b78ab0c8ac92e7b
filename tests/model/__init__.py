from contextlib import contextmanager

import pytest

from pswsoap import InvalidMessage

TO = "4790000001"


@contextmanager
def refused(field, words):
    """Expect an error that names this field, and has these words in its rule."""
    with pytest.raises(InvalidMessage) as caught:
        yield
    assert caught.value.field == field
    assert str(caught.value).startswith(f"{field}: ")
    assert words in caught.value.rule, caught.value.rule
