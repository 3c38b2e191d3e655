"""How every plot looks."""

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "h", "p")


def series_style(index: int) -> dict[str, str]:
    """Shapes as well as colours, so that a plot survives printing in grey."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


BLUE, ORANGE, GREY, INK = COLOURS[0], COLOURS[1], "#6B7280", "#1F2933"
