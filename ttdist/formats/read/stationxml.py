"""Reader of FDSN StationXML."""

import io
from collections.abc import Iterator
from xml.etree import ElementTree

from ttdist.errors import InputError
from ttdist.formats.read.xml_safe import as_utf8, refuse_entities


def station_rows(raw: bytes, name: str) -> Iterator[tuple[int, dict[str, str], str]]:
    """A row for each epoch of each station; rows are numbered in place of lines."""
    refuse_entities(raw, name)
    network, count = "", 0
    parser = ElementTree.XMLParser(encoding="utf-8")
    try:
        for event, element in ElementTree.iterparse(
            io.BytesIO(as_utf8(raw, raw[:200]).strip()), ("start", "end"), parser
        ):
            tag = element.tag.rpartition("}")[2]
            if event == "start" and tag == "Network":
                network = element.get("code", "")
            elif event == "end" and tag == "Station":
                count += 1
                children = {"latitude": "Latitude", "longitude": "Longitude", "elevation_m": "Elevation"}
                attributes = {"station": "code", "start": "startDate", "end": "endDate"}
                cells = {key: element.findtext(f"{{*}}{child}", "") for key, child in children.items()}
                yield (
                    count,
                    cells
                    | {key: element.get(attribute, "") for key, attribute in attributes.items()}
                    | {"network": network},
                    "",
                )
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"{name}, line {error.position[0]}: the XML is damaged or cut short") from None
