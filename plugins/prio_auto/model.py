"""A fitted stack."""

import numpy as np
from attrs import frozen

from prio.learners import Floats, Model, Saved


@frozen(eq=False)
class StackModel:
    """A weighted average of the members' levels, plus another of their contrasts.

    Attributes:
        members: The members' fitted models.
        shares: (arms,) each arm's share of the patients, which weights it in a level.
        level: (members, targets) the weights for the level.
        contrast: (members, targets) the weights for the contrasts.
    """

    members: tuple[Model, ...]
    shares: Floats
    level: Floats
    contrast: Floats

    def predict(self, features: Floats) -> Floats:
        """Each target's mean under each arm, as (patients, arms, targets)."""
        return self.blend(np.array([member.predict(features) for member in self.members]))

    def blend(self, predictions: Floats) -> Floats:
        """Combine the members' (members, patients, arms, targets) predictions into the stack's."""
        # Weight everything as the contrasts are weighted, and then correct the level.
        blended: Floats = np.einsum("mnat,mt->nat", predictions, self.contrast)
        levels = self.shares @ predictions
        blended += np.einsum("mnt,mt->nt", levels, self.level - self.contrast)[:, None]
        return blended

    def save(self) -> Saved:
        """The weights as arrays, with the members as parts that prio saves in their turn."""
        arrays = {"shares": self.shares, "level": self.level, "contrast": self.contrast}
        return Saved("stack", arrays, parts=self.members)

    @staticmethod
    def load(saved: Saved) -> "StackModel":
        """Rebuild the model that `save` stored."""
        return StackModel(
            members=saved.parts,
            shares=saved.floats("shares"),
            level=saved.floats("level"),
            contrast=saved.floats("contrast"),
        )
