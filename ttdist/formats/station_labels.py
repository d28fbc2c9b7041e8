"""NonLinLoc's station labels, which may join the network, station, location and channel codes in one word."""

import re

import pandas as pd

# The location is empty, -- or two digits, unless a channel follows: W1_OBS_1 and W1_OBS_2 are stations' own names.
_WHOLE = re.compile(
    r"([A-Z0-9]{0,2}|--)([_.])([A-Z0-9]+)\2(?:|--|\?|\d\d|[A-Z0-9?-]{1,2}(?=\2))(?:\2([A-Z0-9?]{0,3}))?"
)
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


def with_labels_taken_apart(stations: pd.DataFrame) -> pd.DataFrame:
    """With a second row for each station listed as AK_RC01, under the codes that NonLinLoc's picks give it."""
    labelled = stations.loc[["_" in code for code in stations["station"]]]
    if labelled.empty:
        return stations
    codes = pd.DataFrame(map(codes_of_label, labelled["station"]), labelled.index, dtype=object)
    again = labelled.assign(station=codes["station"], network=codes["network"])
    return pd.concat([stations, again[~again["station"].isin(stations["station"])]], ignore_index=True)
