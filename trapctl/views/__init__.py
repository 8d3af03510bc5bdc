"""Plots, terminal tables, notebook displays and the HTML report."""
