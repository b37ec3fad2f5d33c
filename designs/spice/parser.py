"""Cards to a netlist: parameters resolved and subcircuits expanded."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from designs.errors import InputError
from designs.files.tables import nearest
from designs.spice.cards import Card, read_cards
from designs.spice.netlist import GROUND, Element, Netlist, node_name
from designs.spice.values import evaluate, parse_number

MAX_ELEMENTS = 2000
MAX_DEPTH = 20
_JUMPER_OHMS = 1e-3  # what ngspice makes of a 0 Ω resistor
_IGNORED = {
    f".{word}"
    for word in (
        *("ac", "dc", "op", "tran", "noise", "tf", "pz", "four", "sens", "print", "plot", "probe", "save", "meas"),
        *("measure", "option", "options", "opt", "temp", "ic", "nodeset", "title", "width", "backanno", "model"),
    )
}
_HARMLESS = {"ic", "tc", "tc1", "tc2", "temp", "dtemp", "noisy", "tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type"}
_TRANSIENT = {"dc", "sin", "sine", "pulse", "pwl", "exp", "sffm", "am", "distof1", "distof2"}
_UNSUPPORTED = {"D": "a diode", "Q": "a transistor", "M": "a MOSFET", "J": "a JFET", "B": "a behavioural source"}
_UNSUPPORTED |= {"K": "a coupling", "T": "a transmission line", "S": "a switch", "W": "a switch"}


@dataclass
class _Block:
    """The top level, or a .subckt definition."""

    parent: "_Block | None" = None
    header: Card | None = None
    pins: list[str] = field(default_factory=list)
    parameters: dict[str, tuple[str, Card]] = field(default_factory=dict)
    cards: list[Card] = field(default_factory=list)
    children: dict[str, "_Block"] = field(default_factory=dict)

    def visible(self) -> dict[str, "_Block"]:
        return (self.parent.visible() if self.parent else {}) | self.children


class _Scope:
    """One instance's parameters. They are resolved on demand, so their order in the file is free."""

    def __init__(self, block: _Block, given: dict[str, float], outer: "_Scope | None") -> None:
        self._block, self._known, self._outer = block, given, outer
        self._resolving: set[str] = set()

    def value(self, text: str, card: Card) -> float:
        try:
            return evaluate(text, self._lookup)
        except InputError as error:
            raise card.fail(f"{str(error).rstrip('.')}.") from None

    def _lookup(self, name: str) -> float:
        if name in self._known:
            return self._known[name]
        if name in self._block.parameters and name not in self._resolving:
            self._resolving.add(name)
            self._known[name] = self.value(*self._block.parameters[name])
            return self._known[name]
        if self._outer:
            return self._outer._lookup(name)
        if name == "pi":
            return math.pi
        raise InputError(f"parameter {name} " + ("depends on itself" if name in self._resolving else "is not defined"))


def parse_netlist(text: str, source: str = "netlist") -> Netlist:
    """Parse SPICE text. As in SPICE, the first line is the title. `source` names the file in errors."""
    expander = _Expander()
    title = text.split("\n", 1)[0].split()
    if len(title) >= 4 and title[0][0].upper() in "RCLVEG" and parse_number(title[-1]) is not None:
        expander.warnings.append(f"{source}:1: the first line is the title and is ignored, but it looks like a part.")
    top = _gather(read_cards(text, source), expander.global_nodes)
    expander.expand(top, _Scope(top, {}, None), (), {})
    elements = expander.elements
    if not elements:
        raise InputError(f"{source}: the netlist has no parts.")
    for element in elements.values():
        sensed = elements.get(element.control.lower())
        if element.control and (sensed is None or sensed.kind != "V"):
            raise InputError(f"{element.place}: {element.name} senses {element.control}, which is no voltage source.")
    return Netlist(tuple(elements.values()), source, tuple(dict.fromkeys(expander.warnings)))


def _gather(cards: Iterator[Card], global_nodes: set[str]) -> _Block:
    block = _Block()
    for card in cards:
        if card.keyword in _IGNORED:
            continue
        words, pairs = card.split()
        parameters = {name: (text, card) for name, text in pairs.items()}
        if card.keyword == ".subckt":
            if len(words) < 2 or words[1].lower() in block.children:
                raise card.fail(".subckt needs a name that no other has.")
            child = _Block(block, card, [node_name(word) for word in words[2:]], parameters)
            block.children[words[1].lower()] = child
            block = child
        elif card.keyword == ".ends":
            if block.parent is None:
                raise card.fail(".ends has no .subckt before it.")
            block = block.parent
        elif card.keyword in (".param", ".params"):
            if len(words) > 1 or not pairs:
                raise card.fail("expected .param name=value.")
            block.parameters |= parameters
        elif card.keyword == ".global":
            global_nodes.update(node_name(word) for word in words[1:])
        elif card.keyword.startswith("."):
            raise card.fail(f"{card.keyword} is not supported. Remove the line, or paste in what it refers to.")
        else:
            block.cards.append(card)
    if block.header:
        raise block.header.fail("this .subckt has no .ends.")
    return block


class _Expander:
    def __init__(self) -> None:
        self.elements: dict[str, Element] = {}
        self.warnings: list[str] = []
        self.global_nodes = {GROUND}
        self._places: dict[str, str] = {}

    def expand(self, block: _Block, scope: _Scope, path: tuple[str, ...], pins: dict[str, str]) -> None:
        prefix = "".join(f"{name}." for name in path)
        kinds = {card.text[0].upper() for card in block.cards}
        device = ".".join(path) if kinds & set("EFGH") and "X" not in kinds else ""

        def node(word: str) -> str:
            name = node_name(word)
            return name if name in self.global_nodes else pins.get(name, prefix.lower() + name)

        for card in block.cards:
            words, pairs = card.split()
            name = prefix + words[0]
            if name.lower() in self._places:
                raise card.fail(f"{words[0]} is already defined at {self._places[name.lower()]}.")
            self._places[name.lower()] = card.place
            if len(self._places) > MAX_ELEMENTS or len(path) > MAX_DEPTH:
                raise card.fail(
                    f"the circuit has over {MAX_ELEMENTS} parts or {MAX_DEPTH} levels. Does a subcircuit call itself?"
                )
            if words[0][0].upper() == "X":
                child = self._subcircuit(block, card, words, pairs)
                given = {key: scope.value(text, card) for key, text in pairs.items()}
                wiring = dict(zip(child.pins, map(node, words[1:-1]), strict=True))
                self.expand(child, _Scope(child, given, scope), (*path, words[0]), wiring)
            else:
                local = self._element(card, words, pairs, scope)
                control = local.control and prefix + local.control
                self.elements[name.lower()] = replace(
                    local, name=name, nodes=tuple(map(node, local.nodes)), control=control, device=device
                )

    def _subcircuit(self, block: _Block, card: Card, words: list[str], pairs: dict[str, str]) -> _Block:
        child = block.visible().get(words[-1].lower())
        if child is None:
            raise card.fail(
                f"{words[0]} calls the unknown subcircuit {words[-1]}.{nearest(words[-1], block.visible())}"
            )
        if len(words) - 2 != len(child.pins):
            raise card.fail(f"{words[-1]} has {len(child.pins)} pins, but {words[0]} connects {len(words) - 2}.")
        for key in pairs.keys() - child.parameters.keys():
            raise card.fail(f"{words[-1]} has no parameter {key}.{nearest(key, child.parameters)}")
        return child

    def _element(self, card: Card, words: list[str], pairs: dict[str, str], scope: _Scope) -> Element:
        name, kind = words[0], words[0][0].upper()
        if kind not in set("RCLVIEFGH"):
            what = _UNSUPPORTED.get(kind, "an unknown kind of part")
            raise card.fail(f"{name} is {what}. The solver takes R, C, L, V, I, E, F, G, H and X.")
        if kind in "RCL" and kind.lower() in pairs:
            words = [*words, pairs.pop(kind.lower())]
        count = scope.value(pairs.pop("m"), card) if kind in "RCLGF" and "m" in pairs else 1.0
        if count <= 0:
            raise card.fail(f"{name}: m must be above 0.")
        if kind in "VI":
            words = [*words, *(word for key in ("dc", "ac") if key in pairs for word in (key, *pairs.pop(key).split()))]
        for key, text in pairs.items():
            if key not in _HARMLESS and parse_number(text) != 0:
                raise card.fail(f"{name}: {key}= is not supported. Write what it stands for as linear parts.")
        if kind in "VI":
            return self._source(card, words, scope)
        form = {"E": "n+ n- in+ in- gain", "F": "n+ n- Vname gain"}.get(kind.translate(str.maketrans("GH", "EF")))
        if len(words) != len((form or "n1 n2 value").split()) + 1:
            raise card.fail(f"expected `{name} {form or 'n1 n2 value'}`, found `{card.text}`.")
        value = scope.value(words[-1], card)
        if kind == "R" and re.fullmatch(r"[\d.]+M(?![Ee][Gg]|[Ii][Ll]).*", words[-1]):
            self.warnings.append(f"{card.place}: {name} = {words[-1]} is milliohms in SPICE. For megohms write Meg.")
        if kind == "C" and re.fullmatch(r"[\d.]+F", words[-1]):
            self.warnings.append(f"{card.place}: {name} = {words[-1]} is femtofarads in SPICE. For farads drop the F.")
        value = value / count if kind in "RL" else value * count
        if kind in "FH":
            return Element(name, kind, (words[1], words[2]), value, card.place, control=words[3])
        return Element(name, kind, tuple(words[1:-1]), (value or _JUMPER_OHMS) if kind == "R" else value, card.place)

    def _source(self, card: Card, words: list[str], scope: _Scope) -> Element:
        if len(words) < 3:
            raise card.fail(f"expected `{words[0]} n+ n- AC 1`, found `{card.text}`.")
        ac: list[float] | None = None
        reading_ac = False
        for word in words[3:]:
            if word.lower() == "ac":
                ac, reading_ac = [], True
            elif word.lower() in _TRANSIENT:
                reading_ac = False
            else:
                number = scope.value(word, card)
                if reading_ac and ac is not None:
                    ac.append(number)
        magnitude, phase = (0.0, 0.0) if ac is None else (*ac, *(1.0, 0.0)[len(ac) :])[:2]
        return Element(words[0], words[0][0].upper(), (words[1], words[2]), magnitude, card.place, phase_deg=phase)
