"""Read the inputs of a live module that are not Lisp LIL: other sources, objects, libraries and images."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from lap.binary import Binary, Segment, Symbol
from lap.control_sections import split_all
from lap.formats.containers import Archive
from lap.formats.recognition import recognise
from lap.link.resolution import Library
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from lap.syntax.sources import read_file
from lil_lisp.build.inputs import Input, Loadable, binaries_among, libraries_among, read_inputs
from lil_lisp.build.languages import LANGUAGES, language_of
from lil_lisp.build.settings import Settings
from lil_lisp.build.units import Unit
from pdp11.models import PDP_11_20
from pdp11.records import field, record, replace


@record(frozen=True)
class Foreign:
    """Binaries and libraries, with the target and the CPU that they imply, if any."""

    binaries: list[Binary] = field(default_factory=list)
    libraries: list[Library] = field(default_factory=list)
    target: str | None = None
    cpu: str | None = None

    @property
    def calls_main(self) -> bool:
        return any(x.name == "_main" and not x.home for each in self.binaries for x in each.symbols)


def is_foreign(code: object, settings: Settings) -> bool:
    """Tell whether an input is other than Lisp LIL, which a file with an unknown suffix is taken to be."""
    if not isinstance(code, PathLike):
        return isinstance(code, Unit | Binary)
    path = Path(code)
    if language := language_of(path.name):
        return language is not LANGUAGES["lil"]
    return bool(settings.input_format or recognise(str(path), read_file(path)))


def read_foreign(inputs: Sequence[Input], settings: Settings, log: Log) -> Foreign:
    """Compile or read the inputs and the libraries of `settings`, as a build does."""
    found = read_inputs(inputs, settings, log)
    images = [each for each in found if isinstance(each, Loadable)]
    objects = [each for each in found if not isinstance(each, Loadable | Archive)]
    binaries = split_all(binaries_among(objects, "loaded")) if objects else []
    is_ppl = any(each.control_sections for each in binaries)
    cpu = PDP_11_20.name if is_ppl and all(PDP_11_20.has(each.needs) for each in binaries) else None
    target = "bare" if is_ppl or any(each.absolute_segments for each in binaries) else None
    target = "rt11" if any(each.floor is not None for each in binaries) else target
    for image in images:
        target, cpu = image.target, image.cpu or cpu
    return Foreign([*binaries, *map(_as_binary, images)], libraries_among(found), target, cpu)


def _as_binary(image: Loadable) -> Binary:
    """Make an absolute binary of a linked program. Its entry point is given the link name `_start`."""
    loaded = image.linked.image
    if loaded.separate_text:
        message = "this keeps its code in an address space of its own, so no code can be added to it"
        raise error(whole_file(image.name), message, "`lil debug` can look into it")
    end = max((address + len(content) for address, content in loaded.segments), default=0)
    contents = [*loaded.segments, (end, bytes(max(0, loaded.end - end)))]
    exported = {
        each.name: replace(each, section="absolute") for each in image.linked.symbols if each.exported
    }
    exported.setdefault("_start", Symbol("_start", "absolute", loaded.entry, True))
    segments = tuple(Segment("absolute", content, address) for address, content in contents if content)
    return Binary(image.name, segments, tuple(exported.values()), has_short_names=True)
