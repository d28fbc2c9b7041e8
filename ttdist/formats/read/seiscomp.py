"""Reader of SeisComP's event XML, which lists picks, amplitudes and origins beside the events that use them."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ttdist.core.errors import InputError
from ttdist.formats.read import quakeml
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.records import Records, optional
from ttdist.formats.read.xml_safe import as_utf8, refuse_entities


def recognise(head: bytes) -> bool:
    return bool(re.search(rb"<(\w+:)?seiscomp[\s>]", head))


def _parameters(data: bytes, name: str) -> Element:
    blank_lines = data[: len(data) - len(data.lstrip())].count(b"\n")
    try:
        root = ElementTree.fromstring(data.lstrip(), ElementTree.XMLParser(encoding="utf-8"))
    except ElementTree.ParseError as error:
        raise InputError(f"{name}, line {error.position[0] + blank_lines}: the XML is damaged or cut short") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if (parameters := root.find("EventParameters")) is None:
        raise InputError(f"{name}: this SeisComP XML has no events; an inventory goes after --stations")
    return parameters


def _as_in_quakeml(parameters: Element) -> None:
    """Depths in metres, QuakeML's tags, and a time weight of 0 where the time was not used."""
    for depth in parameters.findall("origin/depth/value"):
        depth.text = str(optional(depth.text or "") * 1000).replace("nan", "")
    for path, tag in (("amplitude/amplitude", "genericAmplitude"), ("origin/magnitude/magnitude", "mag")):
        for element in parameters.findall(path):
            element.tag = tag
    for arrival in parameters.findall("origin/arrival"):
        unused = arrival.findtext("timeUsed", "").strip() in ("false", "0")
        ElementTree.SubElement(arrival, "timeWeight").text = "0" if unused else arrival.findtext("weight")


def _texts(elements: list[Element], *paths: str) -> list[str]:
    found = (child.text or "" for element in elements for path in paths for child in element.findall(path))
    return list(dict.fromkeys(text.strip() for text in found))


def read(data: bytes, context: Context) -> Bulletin:
    refuse_entities(data, context.file)
    data = as_utf8(data.removeprefix(b"\xef\xbb\xbf"), context.head)
    parameters, lines, records = _parameters(data, context.file), quakeml.lines_of_ids(data, 1), Records()
    _as_in_quakeml(parameters)
    by_id = {(element.tag, element.get("publicID", "")): element for element in parameters}
    amplitudes_of: dict[str, list[str]] = {}
    for amplitude in parameters.findall("amplitude"):
        amplitudes_of.setdefault(amplitude.findtext("pickID", "").strip(), []).append(amplitude.get("publicID", ""))
    used: set[Element] = set()

    def named(tag: str, ids: list[str]) -> list[Element]:
        found = [by_id[tag, name] for name in dict.fromkeys(ids) if (tag, name) in by_id]
        used.update(found)
        return found

    # A locator's output has origins and no events.
    events = parameters.findall("event")
    for origin in [] if events else parameters.findall("origin"):
        events.append(Element("event", origin.attrib))
        ElementTree.SubElement(events[-1], "originReference").text = origin.get("publicID")
    for event in events:
        line = lines.get(event.get("publicID", ""), 1)
        origins = named("origin", _texts([event], "originReference", "preferredOriginID"))
        pick_ids = _texts(origins, "arrival/pickID")
        if missing := sum(("pick", name) not in by_id for name in pick_ids):
            records.reject(line, f"{missing} arrivals name picks that the file lacks; dump it with scxmldump -P")
        linked = [name for pick_id in pick_ids for name in amplitudes_of.get(pick_id, [])]
        amplitudes = named("amplitude", _texts(origins, "stationMagnitude/amplitudeID") + linked)
        sizes = [child for origin in origins for child in origin if child.tag in ("magnitude", "stationMagnitude")]
        event.extend([*origins, *sizes, *amplitudes, *named("pick", pick_ids + _texts(amplitudes, "pickID"))])
        quakeml.add_event(records, event, line, lines, seiscomp=True)
    for (tag, name), element in by_id.items():
        if tag in ("pick", "amplitude", "origin") and element not in used:
            records.reject(lines.get(name, 1), f"the {tag} belongs to no event")
    return records.finish(context)
