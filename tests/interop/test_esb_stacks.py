"""Other people's stacks send with the headers that ESBs use, and read a result and a fault."""

from itertools import product

import pytest

from pswsoap.testing import wait_until
from tests.interop import toolchains
from tests.support import commands

TOKENS = [["PasswordText"], ["PasswordDigest"]]
RUNS = {
    toolchains.java_with_addressing: list(product(("1.1", "1.2"), ("w3c", "draft"))),
    toolchains.wcf: [["basicHttp"], ["wsHttp"]],
    toolchains.gsoap: [[]],
    toolchains.node: [[], *TOKENS],
    toolchains.zeep: TOKENS,
}


@pytest.mark.parametrize("build", RUNS)
def test_a_stack_reads_a_result_and_a_fault(build, service, simulator):
    command, references = build(service.url), []
    for arguments in RUNS[build]:
        result, fault = toolchains.run(*command, *arguments).splitlines()
        assert result.startswith("200 "), arguments
        assert fault == "fault Wrong username or password.", arguments
        references.append(result.split()[1])

    assert {row["reference"] for row in commands.look("outbox")} == set(references)
    wait_until(lambda: len(simulator.accepted) == len(references))
    assert {accepted.text for accepted in simulator.accepted} == {"Blåbær 😀"}
