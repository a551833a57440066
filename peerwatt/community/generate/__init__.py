"""Making a community, from made-up profiles or from meter, PV and price files."""

from peerwatt.community.generate.build import generate_community

__all__ = ["generate_community"]
