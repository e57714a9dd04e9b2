"""The look of a component, which is the same in every figure."""

from typing import Any

from skmultiway._utils import import_extra

# The colour-blind safe cycle of Petroff (2021), which matplotlib has as "petroff10" from 3.10 on.
_PALETTE = (
    *("#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6"),
    *("#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd"),
)
_DASHES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D")
BLUE, ORANGE, RED, GREY, PURPLE = _PALETTE[:5]  # for marks that are not components
DARK_BLUE = "#1b5a9b"  # for text
LIMIT: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 0.8}
ZERO: dict[str, Any] = {"color": "0.75", "linewidth": 0.8, "zorder": 0.5}


def colour(component: int) -> Any:
    return style(component)["color"]


def style(component: int) -> dict[str, Any]:
    """Return a component's colour, with a dash and a marker that change when colours run out.

    A colour cycle that the user has set goes before the palette.
    """
    matplotlib = import_extra("matplotlib", "A plot")
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    is_set = cycle != matplotlib.rcParamsDefault["axes.prop_cycle"]
    colours = cycle.by_key().get("color", ["k"]) if is_set else _PALETTE
    lap, place = divmod(component, len(colours))
    lap %= len(_DASHES)
    return {"color": colours[place], "linestyle": _DASHES[lap], "marker": _MARKERS[lap]}


def format_numbers(*axes: Any) -> None:
    """Write the ticks of linear axes in full, or under a power of ten if they would be long."""
    from skmultiway.plot._ticks import PowerFormatter

    for axis in axes:
        axis.set_major_formatter(PowerFormatter())
        axis.get_major_formatter().set_powerlimits((-4, 5))
