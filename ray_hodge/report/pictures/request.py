"""Parses and checks a request for a picture. It needs no matplotlib, so a bad request fails before the work."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Literal, Self, TypeAlias, cast, get_args

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.domain.networks.layout import Layout, landmarks_named
from ray_hodge.formats.writing import check_file_writable

Kind: TypeAlias = Literal["classes", "traffic", "regions", "form"]
PICTURE_SUFFIXES = ".png", ".svg"
MAX_FLOORS = 24


@dataclass(frozen=True)
class Picture:
    """A user's request for a picture of a result: its kind, its subject and its file. With no file, it is shown."""

    path: Path | None
    kind: Kind
    landmark: str | None = None  # whose form is drawn; by default the first
    pair: str | None = None  # a source and a target, with a comma between them

    @property
    def where(self) -> str:
        """The name by which an error message refers to the requested picture."""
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
    def parse(cls, text: str) -> Self:
        """Parse a request for a picture: FILE, KIND=FILE, form:LANDMARK=FILE or pair:SOURCE,TARGET=FILE.

        A name or a folder may hold "=" too.
        """
        if "=" not in text:
            return cls(Path(text), "classes")

        if text.startswith(("form:", "pair:")):
            subject, _, file = text.rpartition("=")
        else:
            subject, _, file = text.partition("=")
            if Path(subject).name != subject:  # the "=" is inside a path
                return cls(Path(text), "classes")

        kind, _, names = subject.partition(":")
        if kind == "pair":
            return cls(Path(file), "classes", pair=names)
        return cls(Path(file), cast(Kind, kind), landmark=names or None)

    def is_of_pair(self, source: str, target: str) -> bool:
        """Tell whether the requested picture is of the trips from this source to this target."""
        return self.pair in (f"{source},{target}", f"{source}, {target}")

    def check(self, layout: Layout) -> None:
        """Raise an InputError if the requested picture cannot be drawn on a network."""
        if len(layout.domain.floors) > MAX_FLOORS:
            raise InputError(f"{self.where}: a picture has room for {MAX_FLOORS} floors. Use --report.")
        if self.kind == "form":
            self.form_index(layout)

        names = [gate.name for gate in layout.domain.gates]
        if self.pair is None or not names:
            return

        # A name may hold a comma, so the pair cannot simply be split.
        sources = [name for name in names if self.pair.startswith(name)]
        if not any(self.is_of_pair(source, target) for source, target in product(sources, names)):
            raise InputError(
                f"{self.where}: {self.pair!r} is no source and target. Name two of {join_with_and(names, 12)}."
            )

    def form_index(self, layout: Layout) -> int:
        """Find the harmonic form that a picture is to show among a network's forms, or raise an InputError."""
        facts = layout.facts
        forms = layout.forms.tolist()
        if layout.method.basis == "random" and facts.betti > (facts.cuts.cut_ring >= 0).sum():
            raise InputError(f"{self.where}: here, random forms belong to no landmark. Use --basis cuts.")

        if self.landmark is None:
            if not forms:
                raise InputError(f"{self.where}: there is no form to draw. It takes a hole, and --forms above 0.")
            return 0

        try:
            (number,) = landmarks_named(layout.domain.names, [self.landmark])
        except InputError as error:
            raise InputError(str(error).replace("--landmarks", self.where, 1)) from None

        if number not in facts.cut_name or number in facts.cut_name[facts.spare_cuts]:
            raise InputError(f"{self.where}: no loop goes round {self.landmark!r}, so it has no form. Name another.")
        if number not in forms:
            raise InputError(
                f"{self.where}: {self.landmark!r} has no form. Name it in --landmarks, or use --forms all."
            )
        return forms.index(number)
