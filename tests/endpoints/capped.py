"""A receiver in a process that cannot grow by more than 256 MiB. It serves until input ends."""

import resource
import sys
import threading
from pathlib import Path

from pswsoap import Receiver, UnreadableInput, limits


def on_mms(mms):
    try:
        print(len(mms.parts), "parts", flush=True)
    except UnreadableInput as error:
        print(error, flush=True)


threading.stack_size(limits.MIB)
receiver = Receiver(on_sms=id, on_mms=on_mms)
with receiver.serve() as url, receiver.serve_tcp() as tcp_url:
    most = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    most += 256 * limits.MIB
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    print(url, tcp_url, flush=True)
    sys.stdin.read()
