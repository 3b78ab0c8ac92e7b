import subprocess
import sys
from uuid import UUID

from pswsoap.store.database.sql import new_reference

FORKING = """
import os
from pswsoap.store.database.sql import new_reference
new_reference()
if os.fork():
    os.wait()
print(new_reference()[14:])
"""


def test_references_are_version_7_uuids_that_differ_even_without_their_time():
    references = [new_reference() for _ in range(2_000)]
    assert all(UUID(each).version == 7 and str(UUID(each)) == each for each in references)
    assert len({each[14:] for each in references}) == len(references)


def test_a_forked_process_does_not_repeat_its_parents_references():
    child, parent = subprocess.check_output([sys.executable, "-c", FORKING]).split()
    assert child != parent
