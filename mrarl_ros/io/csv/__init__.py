"""Reads a drive's log from a CSV file, as scopes, MATLAB, PlotJuggler and spreadsheets save it.

The standard library's `csv` splits the lines. What is left to us is what no reader can know:
which line is the header, which columns are the signals, and what their cells mean.
"""
