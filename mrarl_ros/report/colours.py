"""The colours of the plots."""

BLUE, ORANGE, GREEN, PURPLE, RED = "#1f66c1", "#dd7a12", "#14906b", "#8a55c4", "#c4372f"
TEAL, BROWN, INK, GREY = "#1aa3b8", "#9a7b2d", "#1d2733", "#667385"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, TEAL, BROWN, GREY)
