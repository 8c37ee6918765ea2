"""Merge DEC's object modules into one binary, with their program sections laid out as RT-11's LINK does.

Sections go in the order in which they are first declared, and all become the binary's text. A relocation
that a binary can express becomes an ordinary one, and any other a fix-up.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from lap.binary import UNARY_OPERATORS, Binary, Fixup, Operator, Relocation, Section, Segment, Symbol
from lap.link.fixups import evaluate
from lap.linked import LoadMemory
from lap.object_modules import (
    ABSOLUTE,
    HIGH_LIMIT,
    LOW_LIMIT,
    Global,
    Location,
    ObjectLibrary,
    ObjectModule,
    Patch,
    Term,
    Text,
    global_name,
)
from lap.syntax.diagnostics import error
from lap.syntax.limits import check_fits_memory
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from pdp11.named_tuples import NamedTuple
from pdp11.words import ADDRESS_SPACE, bytes_for, even


class Place(NamedTuple):
    section: Section  # text or absolute
    offset: int


def search_libraries(
    modules: Sequence[ObjectModule], libraries: Sequence[ObjectLibrary], others: Iterable[Binary]
) -> list[ObjectModule]:
    """Add the members that `modules` and our own binaries need, in the order that LINK would take them.

    Each round takes the members that define what is missing, in the library's order.
    """
    ours = [(global_name(x.name), x) for binary in others for x in binary.symbols if x.exported or not x.home]
    wanted = {name for name, symbol in ours if symbol.section == "external"}
    wanted.update(name for module in modules for name in module.references)
    defined = {name for name, symbol in ours if symbol.section != "external"}
    defined.update(name for module in modules for name in module.definitions)
    found, count = list(modules), -1
    while len(found) > count:
        count = len(found)
        for library in libraries:
            while needed := (wanted - defined) & library.directory.keys():
                for member in map(library.load, sorted({library.directory[name] for name in needed})):
                    found.append(member)
                    wanted.update(member.references)
                    defined.update(member.definitions)
                if lacking := needed - defined:
                    message = f"the directory has {min(lacking).upper()}, but its module does not define it"
                    raise error(whole_file(library.name), message)
    return found


def merge(modules: Sequence[ObjectModule], link_names: Mapping[str, Sequence[str]], log: Log) -> Binary:
    """Make one binary. `link_names` gives, for a global, the program's other names that map to it."""
    return _Merger(modules, link_names, log).binary()


def _lay_out(modules: Sequence[ObjectModule]) -> tuple[list[list[Place]], int]:
    """Return where each module's part of each section starts, and the size of all the relocatable ones."""
    sizes: dict[str, int] = {}
    first = {x.name: x for module in reversed(modules) for x in module.sections}  # whose attributes hold
    offsets: list[list[tuple[str, int]]] = []
    for module in modules:
        offsets.append([])
        for section in module.sections:
            _, _, is_relocatable, is_overlaid, is_data = first[section.name]
            size = sizes.get(section.name, 0)
            offset = 0 if is_overlaid or not is_relocatable else size if is_data else even(size)
            offsets[-1].append((section.name, offset))
            sizes[section.name] = max(size, offset + section.size) if is_relocatable else 0
    starts, end = {}, 0
    for name, size in sizes.items():
        starts[name], end = end, end + even(size)
    places = [
        [Place("text", starts[x] + at) if first[x].is_relocatable else Place("absolute", 0) for x, at in each]
        for each in offsets
    ]
    return places, end


class _Merger:
    def __init__(
        self, modules: Sequence[ObjectModule], link_names: Mapping[str, Sequence[str]], log: Log
    ) -> None:
        self.modules, self.link_names, self.log = modules, link_names, log
        self.bases, self.size = _lay_out(modules)
        check_fits_memory(self.size, whole_file(modules[0].name))
        self.memories: dict[Section, LoadMemory] = {"text": LoadMemory(), "absolute": LoadMemory()}
        self.patches: dict[Place, tuple[int, Patch]] = {}  # each with its module's number
        self.symbols: list[Symbol] = []
        self.definitions: dict[str, tuple[Place, str]] = {}  # each with its module's name
        self.externals: dict[str, int] = {}  # their numbers among the symbols

    def binary(self) -> Binary:
        for number, module in enumerate(self.modules):
            for name, location in module.definitions.items():
                self.define(name, self.place(number, location), module)
            for store in module.stores:
                self.store(number, store)
        relocations, fixups = self.apply_patches()
        transfers = [self.place(n, x.transfer) for n, x in enumerate(self.modules) if x.transfer]
        self.symbols += [Symbol("transfer address", *place) for place in transfers[:1]]
        floors = (x.size for module in self.modules for x in module.sections if x.name == ABSOLUTE)
        return Binary(
            self.modules[0].name,
            tuple(self.segments(relocations)),
            tuple(self.symbols),
            main_entry=len(self.symbols) - 1 if transfers else None,
            fixups=tuple(fixups),
            floor=even(max(floors, default=0)),
        )

    def place(self, module: int, location: Location) -> Place:
        if location.section is None:
            return Place("absolute", location.offset)
        section, start = self.bases[module][location.section]
        return Place(section, (start + location.offset) % ADDRESS_SPACE)

    def link_name(self, name: str, module: ObjectModule) -> str:
        first, *others = self.link_names.get(name) or [name]
        if others:
            message = f"the global {name.upper()} could be either `{first}` or `{others[0]}`"
            self.log.record(error(whole_file(module.name), message, "rename one of them"))
        return first

    def define(self, name: str, place: Place, module: ObjectModule) -> None:
        position = whole_file(module.name)
        if name not in self.definitions:
            self.definitions[name] = place, module.name
            self.symbols.append(Symbol(self.link_name(name, module), *place, True, position))
        elif (earlier := self.definitions[name])[0] != place:
            message = f"{name.upper()} is defined twice, in {earlier[1]} and here; the first is used"
            self.log.warn(position, message)

    def store(self, module: int, store: Text | Patch) -> None:
        section, start = self.place(module, store.location)
        end = start + (len(store.content) if isinstance(store, Text) else store.size)
        if end > (self.size if section == "text" else ADDRESS_SPACE):
            raise error(whole_file(self.modules[module].name), "some text lies outside its section")
        if isinstance(store, Patch):
            self.patches[Place(section, start)] = module, store
            return
        self.memories[section].put(start, store.content)
        for offset in range(start, end):
            self.patches.pop(Place(section, offset), None)

    def term(self, module: int, term: Term) -> list[int | Operator | Relocation]:
        """Translate a term of a module's expression into terms of the binary's."""
        if isinstance(term, Location):
            place = self.place(module, term)
        elif not isinstance(term, Global):
            return [term]
        elif term == LOW_LIMIT:
            place = Place("text", 0)
        elif term.name in self.definitions:
            place, _ = self.definitions[term.name]
        elif term.name in self.modules[module].weak_references and term.name not in self.link_names:
            return [0]
        else:
            return [Relocation(self.external(term, self.modules[module]))]
        return [place.offset] if place.section == "absolute" else [Relocation("text"), place.offset, "+"]

    def external(self, term: Global, user: ObjectModule) -> int:
        if term.name not in self.externals:
            self.externals[term.name] = len(self.symbols)
            name = "_end" if term == HIGH_LIMIT else self.link_name(term.name, user)
            self.symbols.append(Symbol(name, "external", 0, True, whole_file(user.name)))
        return self.externals[term.name]

    def apply_patches(self) -> tuple[dict[Place, Relocation], list[Fixup]]:
        relocations, fixups = {}, []
        for place, (module, patch) in self.patches.items():
            terms = tuple(each for term in patch.terms for each in self.term(module, term))
            value, bases = evaluate(terms, lambda _: 0), _coefficients(terms)
            is_relative = place.section == "text" and bases is not None and bases["text"] == -1
            if bases is not None and is_relative:
                value, bases["text"] = value + place.offset + 2, 0
            added = None if bases is None else [(base, count) for base, count in bases.items() if count]
            if added == [] and not is_relative:
                pass
            elif (
                added is None or patch.size == 1 or place.offset % 2 or [n for _, n in added] not in ([], [1])
            ):
                fixups.append(Fixup(*place, patch.size, terms))
            else:
                relocations[place] = Relocation(added[0][0] if added else "absolute", is_relative)
            self.memories[place.section].put(place.offset, bytes_for(value, patch.size))
        return relocations, fixups

    def segments(self, relocations: Mapping[Place, Relocation]) -> Iterable[Segment]:
        text = bytearray(self.size)
        for start, content in self.memories["text"].image(0).segments:
            text[start : start + len(content)] = content
        if text:
            own = {at: each for (section, at), each in relocations.items() if section == "text"}
            yield Segment("text", bytes(text), 0, own)
        for start, content in self.memories["absolute"].image(0).segments:
            places = (Place("absolute", start + n) for n in range(len(content)))
            own = {place.offset - start: relocations[place] for place in places if place in relocations}
            yield Segment("absolute", content, start, own)


def _coefficients(terms: Iterable[int | Operator | Relocation]) -> Counter[Section | int] | None:
    """Count how often an expression adds each address. Return None if it does anything else with one."""
    stack: list[Counter[Section | int]] = []
    for term in terms:
        if not isinstance(term, str):
            stack.append(Counter([term.base] if isinstance(term, Relocation) else []))
            continue
        right = stack.pop()
        if term in UNARY_OPERATORS:
            stack.append(Counter())
        if term in ("+", "-"):
            (stack[-1].update if term == "+" else stack[-1].subtract)(right)
        elif any(right.values()) or any(stack[-1].values()):
            return None
    return stack.pop()
