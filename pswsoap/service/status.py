"""What a process knows that is not in the store."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from prometheus_client import Metric

from pswsoap.client.routing import RouteHealth


@dataclass(frozen=True)
class Status:
    """Its times are by the monotonic clock, which the processes of a machine share."""

    at: float = field(default_factory=time.monotonic)
    figures: Sequence[Metric] = ()
    routes: Sequence[RouteHealth] = ()
    push_errors: Mapping[str, str | None] = field(default_factory=dict)
    poll_error: str | None = None
    troubles: Sequence[str] = ()
    """Why it should be restarted."""
    refused_at: float | None = None
    """When the store last refused it a write."""
