"""A list that a release began goes on, from a store that the release itself has written."""

import pytest

from tests.bulk.lists import people, write_list
from tests.released.conftest import FIRST, LAST
from tests.support import commands

pytestmark = pytest.mark.slow

SEND = ("bulk", "list.csv", "--text", "Hei {navn},\nvi ses", "--yes")


@pytest.mark.parametrize("commit", [FIRST, LAST])
def test_a_repeat_that_a_release_began_resumes(releases, commit, simulator, store_url):
    gateway = commands.gateway_section(simulator, "xml", batch_size=1)
    commands.write_config(gateway=gateway, dispatch={"workers": 1}, store={"url": store_url})
    write_list(people(8))
    assert commands.run(*SEND, env=releases(commit)).returncode == 0
    simulator.fail(None, "refuse")
    assert commands.run(*SEND, "--again", "--patience", "0", env=releases(commit)).returncode == 1
    simulator.heal()

    resumed = commands.invoke(*SEND, "--again", status=0).stdout
    assert ": 8 left." in resumed
    assert "8 accepted." in resumed
    assert "already sent" in commands.invoke(*SEND, status=1).stderr
    write_list(people(9)[::-1], "copy.csv")
    commands.invoke("bulk", "copy.csv", "--text", "Hei {navn},\nvi ses ", "--yes", status=0)
    assert sorted(each.message.to for each in simulator.accepted) == sorted(people(8) + people(9))
