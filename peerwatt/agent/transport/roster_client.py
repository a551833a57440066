"""Asking the bootstrap for a roster, without ever waiting for it."""

import logging
import math
import time

from peerwatt.agent.keys import Keys
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.dialler import Dialler
from peerwatt.agent.transport.drops import CAUSES, Drops
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.wire.address import Contact
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.roster import GROWN_REQUEST, MAX_REPLY_BYTES, Refusal, decode_answer

log = logging.getLogger(__name__)

_NAME = "the bootstrap"
_NO_HANDSHAKE = (
    "this home's key has not been admitted yet (send the organiser the line that `peerwatt init` prints),"
    " or the key in the contact is wrong (copy it again)"
)


class RosterClient:
    """Connected only while a request is open, so that the bootstrap may come and go at other times."""

    def __init__(self, loop: Loop, keys: Keys, contact: Contact, redial_s: float, drops: Drops) -> None:
        self.tend_at = math.inf
        self.features: frozenset[str] | None = None  # that the bootstrap understands too, as of its last ticket
        self._loop, self._keys, self._contact, self._redial_s, self._drops = loop, keys, contact, redial_s, drops
        self._dialler: Dialler | None = None
        self._ticket: Ticket | None = None
        self._refusal = ""

    @property
    def waiting_for(self) -> str:
        if self._dialler is None:
            return ""
        return f"{_NAME} at {self._contact.address}: {self._dialler.trouble or self._refusal or 'no answer yet'}"

    def ticket(self) -> Ticket | None:
        ticket, self._ticket = self._ticket, None
        if ticket is not None:
            self._hang_up()
        elif self._dialler is None:
            self._dialler = Dialler(
                self._loop, self._keys, _NAME, self._contact, MAX_REPLY_BYTES, self._redial_s, self._hear, _NO_HANDSHAKE
            )
            self.tend(time.monotonic())
        return ticket

    def tend(self, now: float) -> None:
        if self._ticket is not None:
            self._hang_up()
        elif self._dialler is not None:
            self._dialler.tend(now)
            self._dialler.send(GROWN_REQUEST)
            self.tend_at = now + self._redial_s / 5

    def _hang_up(self) -> None:
        if self._dialler is not None:
            self._dialler.close()
        self._dialler, self._refusal, self.tend_at = None, "", math.inf

    def _hear(self, data: bytes) -> None:
        try:
            reply, features = decode_answer(data)
        except Rejected as rejection:
            self._drops.count(rejection.cause, _NAME)
            self._refusal = CAUSES[rejection.cause]
            return
        if not isinstance(reply, Refusal):
            self._ticket, self.features = reply, features
            return
        if reply.reason != self._refusal:
            log.warning("The bootstrap has no roster for this home: %s. Still asking.", reply.reason)
        self._refusal = reply.reason
