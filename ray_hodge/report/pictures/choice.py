"""Which picture is asked for, and whether it can be drawn. This is known before the work, and without matplotlib."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self, TypeAlias, cast, get_args

from ray_hodge.base.errors import InputError
from ray_hodge.domain.layout import Layout, landmarks_named
from ray_hodge.domain.plan import Plan
from ray_hodge.formats.writing import check_file_writable

Kind: TypeAlias = Literal["classes", "traffic", "regions", "form"]
PICTURE_SUFFIXES = ".png", ".svg"
MOST_FLOORS = 24


@dataclass(frozen=True)
class Picture:
    path: Path
    kind: Kind
    landmark: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise InputError(
                f"{self.path}: {self.kind!r} is no kind of picture. Use classes, traffic, regions or form."
            )
        if self.landmark is not None and self.kind != "form":
            raise InputError(f"{self.path}: only a picture of a form takes a landmark. Leave it out.")
        check_file_writable(self.path, *PICTURE_SUFFIXES)

    @classmethod
    def parsed(cls, text: str) -> Self:
        """Parse FILE, KIND=FILE or form:LANDMARK=FILE. A landmark's name may hold "=", and so may a folder's."""
        what, _, file = text.rpartition("=") if text.startswith("form:") else text.partition("=")
        if "=" not in text or (not what.startswith("form:") and Path(what).name != what):
            return cls(Path(text), "classes")
        kind, _, landmark = what.partition(":")
        return cls(Path(file), cast(Kind, kind), landmark or None)

    def check(self, layout: Layout) -> None:
        if isinstance(plan := layout.domain, Plan) and len(plan.floors) > MOST_FLOORS:
            raise InputError(f"{self.path}: a picture has room for {MOST_FLOORS} floors. Use --report.")
        if self.kind == "form":
            self.form(layout)

    def form(self, layout: Layout) -> int:
        """The number of the picture's form among the layout's."""
        mesh, forms, names = layout.facts, layout.forms.tolist(), layout.domain.names
        if layout.method.basis == "random" and mesh.betti > (mesh.cuts.cut_ring >= 0).sum():
            raise InputError(f"{self.path}: here, random forms belong to no landmark. Use --basis cuts.")
        if self.landmark is None:
            if not forms:
                raise InputError(f"{self.path}: there is no form to draw. It takes a hole, and --forms above 0.")
            return 0
        try:
            (number,) = landmarks_named(names, [self.landmark])
        except InputError as error:
            raise InputError(str(error).replace("--landmarks", str(self.path), 1)) from None
        if number not in mesh.cut_name or number in mesh.cut_name[mesh.spare_cuts]:
            raise InputError(f"{self.path}: no loop goes round {self.landmark!r}, so it has no form. Name another.")
        if number not in forms:
            raise InputError(f"{self.path}: {self.landmark!r} has no form. Name it in --landmarks, or use --forms all.")
        return forms.index(number)
