"""NonLinLoc's station labels, which may join the network, station, location and channel codes in one word."""

import re

_WHOLE = re.compile(r"([A-Z0-9]{0,2}|--)([_.])([A-Z0-9]+)\2(?:[A-Z0-9?-]{0,2})(?:\2([A-Z0-9?]{0,3}))?")
# With only two parts the station must start with a letter, as ST_01 is a station's own name.
_SHORT = re.compile(r"([A-Z0-9]{1,2})([_.])([A-Z][A-Z0-9]+)()")


def is_whole_label(text: str) -> bool:
    """Whether a station's code is a label of three parts or more, and so is one even outside NonLinLoc's files."""
    return "_" in text and bool(_WHOLE.fullmatch(text.upper()))


def codes_of_label(label: str) -> dict[str, str]:
    """The station, network and channel of a label such as AK_RC01_--. Any other label is a station's code."""
    found = _WHOLE.fullmatch(label.upper()) or _SHORT.fullmatch(label.upper())
    if not found:
        return {"station": label, "network": "", "channel": ""}
    network, _, station, channel = found.groups("")
    return {"station": station, "network": network.strip("-"), "channel": channel.strip("?")}
