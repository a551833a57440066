"""The states of a home's life, and what moves it between them."""

from enum import StrEnum, auto


class State(StrEnum):
    STARTING = auto()  # has reopened its markets, and awaits the bootstrap's word on the time
    RECALLING = auto()  # asks its peers for contracts that a restored backup may lack
    WAITING = auto()  # for a market to open, or for the gate of one that it has missed
    READING = auto()  # has asked its driver for the home's inputs
    SKIPPING = auto()  # as WAITING, after bad input, which is read again while there is time
    TRADING = auto()  # a market has no outcome yet
    LINGERING = auto()  # before an exit, for a peer that has missed its last receipt
    DONE = auto()
    FAILED = auto()  # bad input, and no later market to wait for


class Event(StrEnum):
    UNSURE = auto()  # the first word from a calendar since the start
    RESUMED = auto()  # the ledger holds the market in hand
    MARKET_DUE = auto()
    JOINED = auto()
    BAD_INPUT = auto()
    FATAL_INPUT = auto()
    SETTLED = auto()
    FINISHED = auto()


_ORIENTED = {Event.RESUMED: State.TRADING, Event.SETTLED: State.WAITING}
_IDLE = {
    Event.UNSURE: State.RECALLING,
    Event.MARKET_DUE: State.READING,
    Event.RESUMED: State.TRADING,
    Event.FINISHED: State.LINGERING,
}
_REFUSED = {Event.BAD_INPUT: State.SKIPPING, Event.FATAL_INPUT: State.FAILED}

TRANSITIONS: dict[State, dict[Event, State]] = {
    State.STARTING: {Event.UNSURE: State.RECALLING} | _ORIENTED,
    State.RECALLING: _ORIENTED,
    State.WAITING: _IDLE,
    State.READING: {Event.JOINED: State.TRADING} | _REFUSED,
    State.SKIPPING: _IDLE,
    State.TRADING: {Event.SETTLED: State.WAITING} | _REFUSED,
    State.LINGERING: {Event.FINISHED: State.DONE},
    State.DONE: {},
    State.FAILED: {},
}
