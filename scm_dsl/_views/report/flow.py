"""The flow diagram: compartments in a row, and a line for each reaction, with strata folded up.

A reaction between neighbours is a straight arrow. Any other has a lane of its own above or below
the row, with a leg to each compartment that it changes, so no layout has to be searched for.
A transfer is drawn in the same way, but dashed, and labelled with when it happens.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from markupsafe import Markup

from scm_dsl._model.flat import FlatNetwork, Sides, stem
from scm_dsl._views.report.svg import shorten, tag
from scm_dsl._views.statements import timing

MAX_BOXES, MAX_FLOWS = 14, 32
_COLOURS = ("#3b7dd8", "#e08a1e", "#d1495b", "#2a9d76", "#8a63d2", "#1fa3c4", "#c257a6", "#8c8c3a")
_HALF_HEIGHT, _LANE, _LETTER, _HEAD = 22, 28, 7, 8
_ALARM = "#d92d3f"


def colours(network: FlatNetwork) -> dict[str, str]:
    """A colour for each compartment, or for each array of them."""
    names = dict.fromkeys(map(stem, network.compartment_names))
    return {name: _COLOURS[at % len(_COLOURS)] for at, name in enumerate(names)}


@dataclass
class _Flow:
    label: str
    legs: list[tuple[int, bool]]
    """Each box that it changes, and whether it adds to it."""
    dashed: bool = False
    marked: bool = False
    ports: list[float] = field(default_factory=list)

    @property
    def side(self) -> int:
        """-1 above the row, for births and moves to the right; 1 below, for the rest."""
        sources, targets = ([box for box, adds in self.legs if adds == way] for way in (0, 1))
        return -1 if targets and min(sources, default=0) <= min(targets) else 1

    @property
    def width(self) -> int:
        return _LETTER * len(self.label) + 10


def flow_svg(network: FlatNetwork, marked: Collection[str] = ()) -> Markup:
    """The diagram, with the `marked` reactions in red. It is empty if too large to be read."""
    palette = colours(network)
    position = {name: at for at, name in enumerate(palette)}
    flows = _flows(network, position, marked) + _transfers(network, position)
    if len(palette) > MAX_BOXES or len(flows) > MAX_FLOWS:
        return Markup()
    straight: dict[int, _Flow] = {}
    for flow in flows:
        if flow.legs[1:] == [(flow.legs[0][0] + 1, True)] and not flow.legs[0][1]:
            straight.setdefault(flow.legs[0][0], flow)
    routed = [flow for flow in flows if all(flow is not other for other in straight.values())]
    strata = {array.name: " × ".join(array.dimensions) for array in network.arrays}
    titles = [(shorten(name, 16), shorten(strata.get(name, ""), 18)) for name in palette]
    boxes = _place_boxes(titles, straight, routed)
    _place_legs(boxes, routed)
    lanes = _place_lanes(routed)
    parts = [
        *(_straight(flow, boxes[at][1], boxes[at + 1][0]) for at, flow in straight.items()),
        *(_lines(flow, y) for flow, y in lanes),
        *(_label(flow, sum(_extent(flow)) / 2, y - 6 if y < 0 else y + 15) for flow, y in lanes),
        *map(_box, titles, boxes, palette.values()),
    ]
    edges = [x for extent in (*boxes, *map(_extent, routed)) for x in extent]
    heights = [-_HALF_HEIGHT, _HALF_HEIGHT, *(y + flow.side * 20 for flow, y in lanes)]
    width, height = max(edges) - min(edges) + 8, max(heights) - min(heights) + 8
    return tag(
        "svg",
        *parts,
        viewBox=f"{min(edges) - 4:g} {min(heights) - 4:g} {width:g} {height:g}",
        style=f"width:100%;min-width:{0.72 * width:.0f}px;max-width:{1.25 * width:.0f}px",
        role="img",
        aria_label="Flow diagram",
        font_family="system-ui, sans-serif",
        font_size=13,
        text_anchor="middle",
        fill="currentColor",
    )


def _legs(sides: Sides, position: dict[str, int]) -> list[tuple[int, bool]]:
    return sorted({(position[stem(name)], change > 0) for name, change in sides.changes})


def _flows(network: FlatNetwork, position: dict[str, int], marked: Collection[str]) -> list[_Flow]:
    flows: dict[tuple[object, ...], _Flow] = {}
    for reaction in network.reactions:
        if legs := _legs(reaction, position):
            label = shorten(stem(reaction.name), 18)
            flow = flows.setdefault((reaction.line or label, *legs), _Flow(label, legs))
            if flow.label != label:  # the halves of a move to and fro between strata
                flow.label = shorten(stem(reaction.name).removesuffix("_back"), 18)
            flow.marked |= reaction.name in marked
    return list(flows.values())


def _transfers(network: FlatNetwork, position: dict[str, int]) -> list[_Flow]:
    """One arrow for all those between the same boxes."""
    timings: defaultdict[tuple[tuple[int, bool], ...], set[str]] = defaultdict(set)
    for event in (event for event in network.events if event.transfers):
        when = timing(event, network.calendar)
        for transfer in event.transfers:
            timings[tuple(_legs(transfer, position))].add(when)
    return [
        _Flow(_summary(when), list(legs), dashed=True) for legs, when in timings.items() if legs
    ]


def _summary(timings: set[str]) -> str:
    first, *others = timings
    return f"{len(timings):,} events" if others else shorten(first.partition(" from ")[0], 18)


def _place_boxes(
    titles: list[tuple[str, str]], straight: dict[int, _Flow], routed: list[_Flow]
) -> list[tuple[float, float]]:
    boxes, left = [], 0.0
    for at, (name, strata) in enumerate(titles):
        room = max(_room_for_legs(at, side, routed) for side in (-1, 1))
        width = max(48, 11 * len(name) + 20, 6 * len(strata) + 16, room)
        boxes.append((left, left + width))
        left += width + max(52, straight[at].width + 8 if at in straight else 0)
    return boxes


def _room_for_legs(box: int, side: int, routed: list[_Flow]) -> float:
    """The width that keeps a box's legs apart, and mostly clear of the labels of short flows."""
    flows = [flow for flow in routed if flow.side == side for at, _ in flow.legs if at == box]
    apart = max((min(flow.width / 2 + 2, 44) for flow in flows if len(flow.legs) == 1), default=16)
    return max(apart, 16) * len(flows)


def _place_legs(boxes: list[tuple[float, float]], routed: list[_Flow]) -> None:
    """Spread the legs along each box, in the order that nests their lanes without crossings."""
    sharing = defaultdict(list)
    for flow in routed:
        flow.ports = [0.0] * len(flow.legs)
        middle = (flow.legs[0][0] + flow.legs[-1][0]) / 2
        for leg, (box, _) in enumerate(flow.legs):
            reach = middle - box
            sharing[box, flow.side].append(((reach > 0) - (reach < 0), -reach, flow, leg))
    for (box, _), legs in sharing.items():
        left, right = boxes[box]
        for at, (_, _, flow, leg) in enumerate(sorted(legs, key=lambda each: each[:2])):
            flow.ports[leg] = left + (right - left) * (at + 0.5) / len(legs)


def _extent(flow: _Flow) -> tuple[float, float]:
    low, high = min(flow.ports), max(flow.ports)
    half = max(high - low, flow.width) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half


def _place_lanes(routed: list[_Flow]) -> list[tuple[_Flow, int]]:
    """Each flow with the height of its lane: the nearest that is free, for short flows first."""
    lanes: list[tuple[_Flow, int]] = []
    for flow in sorted(routed, key=lambda each: max(each.ports) - min(each.ports)):
        low, high = _extent(flow)
        taken = {y for other, y in lanes if _extent(other)[0] < high and low < _extent(other)[1]}
        y = flow.side * (_HALF_HEIGHT + _LANE - 4)
        while y in taken:
            y += flow.side * _LANE
        lanes.append((flow, y))
    return lanes


def _ink(flow: _Flow) -> str:
    return _ALARM if flow.marked else "currentColor"


def _arrow(flow: _Flow, path: str, heads: list[tuple[float, float, int, int]]) -> Markup:
    """A line and its arrowheads, each a tip and a direction. Markers would need unique ids."""
    tips = "".join(
        f"M{x:g} {y:g}l{4 * dy - _HEAD * dx} {4 * dx - _HEAD * dy}l{-8 * dy} {-8 * dx}z"
        for x, y, dx, dy in heads
    )
    style = {"stroke_width": 1.4 + flow.marked} | ({"stroke_dasharray": 4} if flow.dashed else {})
    return tag(
        "g",
        tag("path", d=path, fill="none", stroke=_ink(flow), **style),
        tag("path", d=tips, fill=_ink(flow)),
        opacity=1 if flow.marked else 0.6,
    )


def _straight(flow: _Flow, left: float, right: float) -> Markup:
    arrow = _arrow(flow, f"M{left:g} 0H{right - _HEAD:g}", [(right - 1, 0, 1, 0)])
    return arrow + _label(flow, (left + right) / 2, -9)


def _lines(flow: _Flow, y: int) -> Markup:
    side, edge = flow.side, flow.side * _HALF_HEIGHT
    legs = sorted(zip(flow.ports, (adds for _, adds in flow.legs), strict=True))
    heads = [(x, float(edge + side), 0, -side) for x, adds in legs if adds]
    (left, start), *inner = ((x, edge + side * _HEAD * adds) for x, adds in legs)
    if not inner:
        away = [(left, float(y), 0, side)]
        return _arrow(flow, f"M{left:g} {start}V{y - side * _HEAD * (not heads)}", heads or away)
    right, end = inner.pop()
    bend = y - 8 * side
    path = (
        f"M{left:g} {start}V{bend}Q{left:g} {y} {left + 8:g} {y}"
        f"H{right - 8:g}Q{right:g} {y} {right:g} {bend}V{end}"
    )
    path += "".join(f"M{x:g} {y}V{stop}" for x, stop in inner)
    # A ring tells a leg that joins the lane from one that only crosses it.
    path += "".join(f"M{x - 2:g} {y}a2 2 0 0 0 4 0a2 2 0 0 0 -4 0" for x, _ in inner)
    if not heads:  # all are used up, and nothing is made
        path += f"M{right:g} {bend}V{y}"
        heads = [(right, float(y + side * _HEAD), 0, side)]
    return _arrow(flow, path, heads)


def _label(flow: _Flow, x: float, y: float) -> Markup:
    halo = "paint-order:stroke;stroke:var(--scm-card,transparent);stroke-width:4px"
    return tag("text", flow.label, x=x, y=y, fill=_ink(flow), style=halo)


def _box(title: tuple[str, str], edges: tuple[float, float], colour: str) -> Markup:
    (name, strata), (left, right) = title, edges
    middle = (left + right) / 2
    shape = {"x": left, "y": -_HALF_HEIGHT, "width": right - left, "height": 2 * _HALF_HEIGHT}
    return tag(
        "g",
        tag("rect", **shape, rx=9, fill=colour, fill_opacity=0.14, stroke=colour, stroke_width=1.6),
        tag("text", name, x=middle, y=1 if strata else 6, font_size=17, font_weight=600),
        tag("text", strata, x=middle, y=15, font_size=11) if strata else "",
    )
