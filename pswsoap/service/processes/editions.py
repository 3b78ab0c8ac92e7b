"""How new settings reach a node's processes. Only the supervisor reads the file."""

from typing import NamedTuple

from pswsoap.service.processes.board import Board
from pswsoap.service.processes.child import Reply
from pswsoap.service.reloading import Node, cause_of
from pswsoap.settings import Settings


class Edition(NamedTuple):
    number: int
    settings: Settings


class Follower:
    """Keeps one process to the edition on the board."""

    def __init__(self, board: Board[Edition], node: Node, number: int) -> None:
        self._board = board
        self._node = node
        self._number = number

    def __call__(self) -> Reply:
        number, settings = self._board.read()
        if number != self._number:
            try:
                self._node.apply(settings)
            except Exception as error:
                return Reply(number, cause_of(error))
            self._number = number
        return Reply(number)
