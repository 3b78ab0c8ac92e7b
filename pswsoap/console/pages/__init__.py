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
    new_list,
    opt_outs,
    overview,
    partners,
    pauses,
    usage,
)
from pswsoap.console.routes import route  # SHIM

__all__ = [
    "actions",
    "attention",
    "handset",
    "incoming",
    "lists",
    "messages",
    "new_list",
    "opt_outs",
    "overview",
    "partners",
    "pauses",
    "usage",
]

route("GET", "/lists")(lists.index)  # SHIM
route("GET", "/lists/new", confirms=True)(new_list.show)
route("POST", "/lists/check")(new_list.check)
route("POST", "/lists/preview")(new_list.preview)
route("POST", "/lists/test")(new_list.send_test)
route("POST", "/lists/send")(new_list.send)
route("POST", "/lists/pause")(lists.pause)
route("POST", "/lists/resume")(lists.resume)
route("POST", "/lists/cancel")(lists.cancel)
route("GET", "/lists/{id}")(lists.show)
route("GET", "/lists/{id}/results.csv")(lists.download)
