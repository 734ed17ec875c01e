"""Making class ids, which are short hashes that name a class of trips in the same way in every run and release.

An id is the start of the SHA-256 of a JSON list of the source, the target and the way, such as
["West", "East", [["Isle", -1]]]. The way is usually the winding or the word. Users store these ids, so the recipe must
never change, not even in its spaces.
"""

import hashlib
import json
from collections.abc import Mapping

from ray_hodge.domain.kinds import Domain
from ray_hodge.trips.records import Word

_ID_DIGITS = 12


class ClassIds:
    """Makes stable ids for one domain's classes of trips, by hashing their gates and their way round the obstacles.

    A gate or a landmark enters the hash by its name, unless it was discovered from tracks. It then has an identity that
    came from its position. So renaming it changes no id, and one that was discovered elsewhere under the same name
    shares none.
    """

    def __init__(self, domain: Domain) -> None:
        self._gate_identities = {gate.name: gate.identity for gate in domain.gates if gate.identity}
        self._landmark_identities = {
            obstacle.name: obstacle.identity for obstacle in domain.obstacles if obstacle.identity
        }

    @property
    def uses_landmark_names(self) -> bool:
        """Whether class ids are hashed from the names of all landmarks, as none is identified by its position."""
        return not self._landmark_identities

    def of(self, source: str, target: str, winding: Mapping[str, int], word: Word | None = None) -> str:
        """Make the id of a class of trips from its gates and its winding, which counts its turns round each landmark.

        A `word` that is not empty takes the winding's place. It lists the turns in order.
        """
        if word:
            letters = [(self._landmark_key(name), sign) for name, sign in word]
            return self.of_text(source, target, json.dumps({"word": letters}))
        return self.of_text(source, target, self.winding_text(winding))

    def winding_text(self, winding: Mapping[str, int]) -> str:
        """Write a winding, a trip's turns round each landmark, as the JSON text that is hashed into its class id."""
        items = [(self._landmark_key(name), turns) for name, turns in winding.items()]
        return json.dumps(sorted(items))

    def of_text(self, source: str, target: str, way: str) -> str:
        """Make the id of a class of trips by hashing its two gates, and JSON text of how it passed the obstacles."""
        source_text = json.dumps(self._gate_identities.get(source, source))
        target_text = json.dumps(self._gate_identities.get(target, target))
        text = f"[{source_text}, {target_text}, {way}]"
        return hashlib.sha256(text.encode()).hexdigest()[:_ID_DIGITS]

    def _landmark_key(self, name: str) -> str:
        return self._landmark_identities.get(name, name)
