"""Having an upload dealt with in a process of its own, so that it cannot slow the service."""

import pickle
import subprocess
import sys
import threading

from pswsoap.bulk.uploading.orders import Order, Review

_MOST_SECONDS = 300
_places = threading.BoundedSemaphore(2)

_BUSY = "other lists are being read just now; try again in a moment"
_TOO_MUCH = "the list took too much time or memory; split it into smaller lists"
_IN_DOUBT = "the work on the list was cut short; see under Lists whether it has begun"


def review(order: Order) -> Review:
    if not _places.acquire(blocking=False):
        return Review(obstacle=_BUSY)
    # -P keeps a stray csv.py or random.py in the current folder from being imported.
    command = [sys.executable, "-P", "-m", "pswsoap.bulk.uploading.child"]
    try:
        done = subprocess.run(
            command,
            input=pickle.dumps(order),
            stdout=subprocess.PIPE,
            timeout=_MOST_SECONDS,
            check=True,
        )
    except subprocess.SubprocessError:
        return Review(obstacle=_IN_DOUBT if order.approval else _TOO_MUCH)
    finally:
        _places.release()
    answer: Review = pickle.loads(done.stdout)
    return answer
