"""The console's pages. Each reads its input, calls `operations`, and shows the result.

Importing this package registers their routes.
"""

from pswsoap.console.pages import (
    actions,
    attention,
    handset,
    incoming,
    lists,
    messages,
    opt_outs,
    overview,
    partners,
    pauses,
    usage,
)

__all__ = [
    "actions",
    "attention",
    "handset",
    "incoming",
    "lists",
    "messages",
    "opt_outs",
    "overview",
    "partners",
    "pauses",
    "usage",
]
