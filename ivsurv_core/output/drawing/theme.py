"""How each group and method is drawn, on the screen and in print, and the one Plotly template."""

from dataclasses import dataclass

import plotly.graph_objects as go

# Okabe and Ito's colour-blind-safe palette, without its yellow and black.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DARK_PALETTE = ("#56B4E9", "#F0883E", "#2FC79B", "#E08FBD", "#F0C241", "#8C9EFF")
FONT = "Source Sans, Source Sans Pro, Segoe UI, Helvetica, Arial, sans-serif"


NAIVE_DASHES = ((6, 4), (11, 4), (12, 3, 3, 3), (3, 5))
VARIANT_DASHES = ((9, 3, 2, 3), (2, 2), (14, 5), (5, 5))


@dataclass(frozen=True)
class Line:
    colour: str
    width: float  # in pixels
    dashes: tuple[float, ...] = ()  # the lengths of dashes and gaps in turn; none for a solid line


@dataclass(frozen=True)
class Theme:
    ink: str
    paper: str
    grid: str
    palette: tuple[str, ...]
    greys: tuple[str, ...]
    group_dashes: tuple[tuple[float, ...], ...] = ((),)  # where colour cannot tell groups apart

    def colour(self, position: int) -> str:
        return self.palette[position % len(self.palette)]

    def line(self, method: str, position: int, variant: int) -> Line:
        """`position` is the group's; `variant` counts the methods with no style of their own."""
        if method.startswith("naive"):
            grey = self.greys[position % len(self.greys)]
            return Line(grey, 1.7, NAIVE_DASHES[position % len(NAIVE_DASHES)])
        if method == "truth":
            return Line(self.ink, 2, (1.5, 3))
        if method in ("iv", ""):
            dashes = self.group_dashes[position % len(self.group_dashes)]
            if position >= len(self.palette):  # the colours have begun to repeat
                dashes = (4, 2)
            return Line(self.colour(position), 2.6, dashes)
        return Line(self.colour(position), 1.5, VARIANT_DASHES[variant % len(VARIANT_DASHES)])

    def template(self) -> go.layout.Template:
        axis = {
            "gridcolor": self.grid,
            "linecolor": translucent(self.ink, 0.45),
            "zeroline": False,
            "exponentformat": "none",  # a rate of 0.0002 would read as 200µ
            "separatethousands": True,
            "showline": True,
            "ticks": "outside",
            "tickcolor": translucent(self.ink, 0.45),
            "automargin": True,
            "title": {"standoff": 10},
        }
        return go.layout.Template(
            layout={
                "font": {"family": FONT, "size": 14, "color": self.ink},
                "paper_bgcolor": self.paper,
                "plot_bgcolor": self.paper,
                "colorway": self.palette,
                "xaxis": axis,
                "yaxis": axis,
                "legend": {
                    "orientation": "h",
                    "x": 0,
                    "y": 1.02,
                    "yanchor": "bottom",
                    "tracegroupgap": 0,
                },
                "margin": {"l": 60, "r": 34, "t": 40, "b": 50},
                "modebar": {"orientation": "v"},
                "hoverlabel": {"bgcolor": self.paper, "font": {"color": self.ink}},
            }
        )


LIGHT = Theme("#1F2933", "#FFFFFF", "#ECEFF3", PALETTE, ("#9099A3", "#4D555E", "#727B85"))
DARK = Theme("#E6EAF0", "#0F141A", "#232B35", DARK_PALETTE, ("#7D8793", "#C2C9D1", "#9CA5AF"))
PRINT = Theme("#000000", "#FFFFFF", "#FFFFFF", PALETTE, LIGHT.greys)
GREYSCALE = Theme(
    "#000000",
    "#FFFFFF",
    "#FFFFFF",
    ("#000000", "#8C8C8C", "#484848", "#B4B4B4", "#242424", "#6A6A6A"),
    ("#707070",),
    ((), (), (9, 4), (9, 4), (10, 3, 3, 3), (3, 3)),
)


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = (int(colour[start : start + 2], 16) for start in (1, 3, 5))
    return f"rgba({red},{green},{blue},{opacity})"
