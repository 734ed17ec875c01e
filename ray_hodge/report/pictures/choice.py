"""Which picture is asked for, and whether it can be drawn. This is known before the work, and without matplotlib."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Literal, Self, TypeAlias, cast, get_args

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.domain.networks.layout import Layout, landmarks_named
from ray_hodge.formats.writing import check_file_writable

Kind: TypeAlias = Literal["classes", "traffic", "regions", "form"]
PICTURE_SUFFIXES = ".png", ".svg"
MOST_FLOORS = 24


@dataclass(frozen=True)
class Picture:
    """A picture that is asked for. Without a path, it is only shown."""

    path: Path | None
    kind: Kind
    landmark: str | None = None
    pair: str | None = None  # a source and a target, with a comma between them

    @property
    def where(self) -> str:
        return str(self.path or "plot")

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise InputError(
                f"{self.where}: {self.kind!r} is no kind of picture. Use classes, traffic, regions or form."
            )
        if self.landmark is not None and self.kind != "form":
            raise InputError(f"{self.where}: only a picture of a form takes a landmark. Leave it out.")
        if self.pair is not None and self.kind != "classes":
            raise InputError(f"{self.where}: only a picture of classes takes a pair. Leave it out.")
        if self.path:
            check_file_writable(self.path, *PICTURE_SUFFIXES)

    @classmethod
    def parsed(cls, text: str) -> Self:
        """Parse FILE, KIND=FILE, form:LANDMARK=FILE or pair:SOURCE,TARGET=FILE. A name or a folder may hold "="."""
        has_names = text.startswith(("form:", "pair:"))
        what, _, file = text.rpartition("=") if has_names else text.partition("=")
        if "=" not in text or (not has_names and Path(what).name != what):
            return cls(Path(text), "classes")
        kind, _, names = what.partition(":")
        if kind == "pair":
            return cls(Path(file), "classes", pair=names)
        return cls(Path(file), cast(Kind, kind), names or None)

    def is_of(self, source: str, target: str) -> bool:
        return self.pair in (f"{source},{target}", f"{source}, {target}")

    def check(self, layout: Layout) -> None:
        if len(layout.domain.floors) > MOST_FLOORS:
            raise InputError(f"{self.where}: a picture has room for {MOST_FLOORS} floors. Use --report.")
        if self.kind == "form":
            self.form(layout)
        names = [gate.name for gate in layout.domain.gates]
        sources = [name for name in names if self.pair and self.pair.startswith(name)]
        if self.pair is not None and names and not any(self.is_of(*ends) for ends in product(sources, names)):
            raise InputError(f"{self.where}: {self.pair!r} is no source and target. Name two of {listed(names, 12)}.")

    def form(self, layout: Layout) -> int:
        """The number of the picture's form among the layout's."""
        mesh, forms, names = layout.facts, layout.forms.tolist(), layout.domain.names
        if layout.method.basis == "random" and mesh.betti > (mesh.cuts.cut_ring >= 0).sum():
            raise InputError(f"{self.where}: here, random forms belong to no landmark. Use --basis cuts.")
        if self.landmark is None:
            if not forms:
                raise InputError(f"{self.where}: there is no form to draw. It takes a hole, and --forms above 0.")
            return 0
        try:
            (number,) = landmarks_named(names, [self.landmark])
        except InputError as error:
            raise InputError(str(error).replace("--landmarks", self.where, 1)) from None
        if number not in mesh.cut_name or number in mesh.cut_name[mesh.spare_cuts]:
            raise InputError(f"{self.where}: no loop goes round {self.landmark!r}, so it has no form. Name another.")
        if number not in forms:
            raise InputError(
                f"{self.where}: {self.landmark!r} has no form. Name it in --landmarks, or use --forms all."
            )
        return forms.index(number)
