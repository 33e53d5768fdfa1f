"""Colours that stay apart for colour-blind readers (Okabe and Ito)."""

BLUE, VERMILION, GREY = "#0072b2", "#d55e00", "#555d68"
SERIES = (BLUE, VERMILION, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
