"""Reads a drive's log from a CSV file, as scopes, MATLAB, PlotJuggler and spreadsheets save it.

The standard library's `csv` splits the lines. This package works out the rest:
which line is the header, what the lines around it say, and what the cells mean.
"""
