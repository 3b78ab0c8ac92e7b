"""A list that a release began goes on, from a store that the release itself has written."""

from functools import partial
from pathlib import Path

import pytest
from sqlalchemy import update

from pswsoap.service.service import Service
from pswsoap.settings import Settings
from pswsoap.store.database.schema import uploads
from pswsoap.store.outbox import staging
from pswsoap.testing import wait_until
from tests.bulk.lists import people, write_list
from tests.console.rig import PASSWORD, PATIENCE, Operator
from tests.console.test_lists import TOMORROW, Form
from tests.released.conftest import FIRST, LAST
from tests.support import commands

pytestmark = pytest.mark.slow

SEND = ("bulk", "list.csv", "--text", "Hei {navn},\nvi ses", "--yes")


@pytest.mark.parametrize("commit", [FIRST, LAST])
def test_a_repeat_that_a_release_began_resumes(releases, commit, simulator, store_url):
    gateway = commands.gateway_section(simulator, "xml", batch_size=1)
    commands.write_config(gateway=gateway, dispatch={"workers": 1}, store={"url": store_url})
    write_list(people(8))
    send = partial(commands.run_forked, *SEND, env=releases(commit))
    assert send().returncode == 0
    simulator.fail(None, "refuse")
    assert send("--again", "--patience", "0").returncode == 1
    simulator.heal()

    resumed = commands.invoke(*SEND, "--again", status=0).stdout
    assert ": 8 left." in resumed
    assert "8 accepted." in resumed
    assert "already sent" in commands.invoke(*SEND, status=1).stderr
    write_list(people(9)[::-1], "copy.csv")
    commands.invoke("bulk", "copy.csv", "--text", "Hei {navn},\nvi ses ", "--yes", status=0)
    assert sorted(each.message.to for each in simulator.accepted) == sorted(people(8) + people(9))


def test_a_list_that_was_scheduled_in_a_releases_console_is_known_and_sent(
    releases, simulator, store_url
):
    commands.configure(simulator, store_url, console={"password": PASSWORD})
    write_list(people(2))
    with commands.serve(env=releases(LAST)) as service, Operator(f"{service.url}/console") as kari:
        form = Form(kari, Path("list.csv").read_text(), text=SEND[3], start=TOMORROW)
        assert "Sending starts at" in form.send().text
        assert service.stop() == 0

    write_list(people(3))
    assert "2 recipients, from row 2, will get" in commands.invoke(*SEND, status=1).stderr
    commands.invoke(*SEND, "--only-new", status=0)
    with Service(Settings.load()) as service:
        service.database.write(lambda each: each.execute(update(uploads).values(start_at=0)))
        wait_until(lambda: not service.database.read(staging.for_service), PATIENCE)
    assert sorted(each.message.to for each in simulator.accepted) == people(3)
