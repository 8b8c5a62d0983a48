"""Reads a drive's log from a binary file of named channels: MATLAB's, TDMS and MDF.

Each format's usual library reads the file. A module here only lists its channels.
"""
