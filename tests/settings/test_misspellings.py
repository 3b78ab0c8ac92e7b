import pytest

from pswsoap.errors import SettingsError
from pswsoap.settings import Settings
from tests.support import commands


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({"gateway": {"routes": [{"transport": "xml", "password": "x"}]}}, ""),
        ({"gateway": {"routes": [{"transport": "xml", "uri": "x"}]}}, "; did you mean url?"),
        ({"store": {"password_file": "x"}}, ""),
        ({"partners": {"erp": {"password": "x", "recieves": []}}}, "; did you mean receives?"),
        ({"gatewy": {}}, "; did you mean gateway?"),
    ],
)
def test_a_misspelt_setting_is_compared_only_with_those_of_its_section(sections, advice):
    with pytest.raises(SettingsError) as raised:
        Settings.load(commands.write_config(**sections))
    assert str(raised.value).endswith(f"unknown setting{advice}")
