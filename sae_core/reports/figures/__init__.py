"""Plotly figures. Their colours suit colour-blind readers, on light and dark backgrounds alike."""
