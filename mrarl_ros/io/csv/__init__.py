"""Reads a drive's log from a CSV file, as scopes, MATLAB, PlotJuggler and spreadsheets save it.

The standard library's `csv` splits the lines. This package works out the rest:
which line is the header, which columns are the signals, and what their cells mean.
"""
