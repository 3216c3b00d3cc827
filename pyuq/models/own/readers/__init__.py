"""Reads each of a program's outputs from the files that a solve has left in its folder."""
