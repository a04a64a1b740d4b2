"""A study's formulas, applied to a frame."""

from attrs import frozen


@frozen
class LeftOut:
    """How many patients `keep` left out: where it is false, and where it is missing."""

    ineligible: int = 0
    unknown: int = 0
