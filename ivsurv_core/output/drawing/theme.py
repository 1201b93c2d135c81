"""The one Plotly template, and how each group and method is drawn."""

from dataclasses import dataclass

import plotly.graph_objects as go

# Okabe and Ito's colour-blind-safe palette, without its yellow and black.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DARK_PALETTE = ("#56B4E9", "#F0883E", "#2FC79B", "#E08FBD", "#F0C241", "#8C9EFF")
FONT = "Source Sans, Source Sans Pro, Segoe UI, Helvetica, Arial, sans-serif"


@dataclass(frozen=True)
class Theme:
    ink: str
    paper: str
    grid: str
    palette: tuple[str, ...]
    greys: tuple[str, ...]

    def colour(self, position: int) -> str:
        return self.palette[position % len(self.palette)]

    def line(self, method: str, position: int, variant: int) -> dict[str, object]:
        """`position` is the group's; `variant` counts the methods with no style of their own."""
        if method.startswith("naive"):
            dashes = ("6px,4px", "11px,4px", "12px,3px,3px,3px", "3px,5px")
            grey = self.greys[position % len(self.greys)]
            return {"color": grey, "dash": dashes[position % len(dashes)], "width": 1.7}
        if method == "truth":
            return {"color": self.ink, "dash": "1.5px,3px", "width": 2}
        if method in ("iv", ""):
            return {"color": self.colour(position), "dash": "solid", "width": 2.6}
        dashes = ("9px,3px,2px,3px", "2px,2px", "14px,5px", "5px,5px")
        return {"color": self.colour(position), "dash": dashes[variant % 4], "width": 1.5}

    def template(self) -> go.layout.Template:
        axis = {
            "gridcolor": self.grid,
            "linecolor": translucent(self.ink, 0.45),
            "zeroline": False,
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
                "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
                "margin": {"l": 60, "r": 34, "t": 40, "b": 50},
                "modebar": {"orientation": "v"},
                "hoverlabel": {"bgcolor": self.paper, "font": {"color": self.ink}},
            }
        )


LIGHT = Theme("#1F2933", "#FFFFFF", "#ECEFF3", PALETTE, ("#9099A3", "#4D555E", "#727B85"))
DARK = Theme("#E6EAF0", "#0F141A", "#232B35", DARK_PALETTE, ("#7D8793", "#C2C9D1", "#9CA5AF"))


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = (int(colour[start : start + 2], 16) for start in (1, 3, 5))
    return f"rgba({red},{green},{blue},{opacity})"
