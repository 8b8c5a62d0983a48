"""What all logs with named columns share, whatever their file format.

This package finds the drive's signals among the columns, converts them to SI units, and joins
signals that were logged at different times.
"""
