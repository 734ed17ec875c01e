"""Class ids. An id is a hash of a source, a target and a way, whose recipe must never change."""

import hashlib
import json
from collections.abc import Mapping

from ray_hodge.domain.kinds import Domain
from ray_hodge.trips.records import Word


class ClassIds:
    """Makes a domain's class ids.

    A gate or a landmark enters the hash by its name, unless it was found. It then has an identity that came from its
    place, so that renaming it changes no id, and so that what was found elsewhere under the same name shares none.
    """

    def __init__(self, domain: Domain) -> None:
        self._gates = {gate.name: gate.identity for gate in domain.gates if gate.identity}
        self._landmarks = {each.name: each.identity for each in domain.obstacles if each.identity}

    @property
    def uses_landmark_names(self) -> bool:
        """Whether every landmark enters the hash by its name."""
        return not self._landmarks

    def of(self, source: str, target: str, winding: Mapping[str, int], word: Word | None = None) -> str:
        """The id of a class. A word that is not empty takes the winding's place."""
        if word:
            letters = [(self._landmarks.get(name, name), sign) for name, sign in word]
            return self.of_text(source, target, json.dumps({"word": letters}))
        return self.of_text(source, target, self.winding_text(winding))

    def winding_text(self, winding: Mapping[str, int]) -> str:
        return json.dumps(sorted((self._landmarks.get(name, name), turns) for name, turns in winding.items()))

    def of_text(self, source: str, target: str, way: str) -> str:
        """The id of a class whose way is given as JSON."""
        ends = [json.dumps(self._gates.get(name, name)) for name in (source, target)]
        return hashlib.sha256(f"[{ends[0]}, {ends[1]}, {way}]".encode()).hexdigest()[:12]
