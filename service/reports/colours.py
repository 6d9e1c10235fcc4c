"""Colours and colour maps that stay apart under the common kinds of colour blindness."""

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"
RED, PURPLE, SKY = "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#1d2733", "#8a94a0"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY, INK, GREY)
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
