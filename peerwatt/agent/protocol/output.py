"""What the state machine asks its driver to do."""

from dataclasses import dataclass, field

from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.messages import Message, Offers, join_offers
from peerwatt.agent.protocol.records import Record


@dataclass(slots=True)
class Output:
    """The records must be on disk before anything else here is sent."""

    records: list[Record] = field(default_factory=list)
    offers: Offers | None = None
    messages: list[tuple[int, Message]] = field(default_factory=list)
    residues: Residues | None = None

    def add_offers(self, offers: Offers) -> None:
        if len(offers.peers):
            self.offers = offers if self.offers is None else join_offers([self.offers, offers])
