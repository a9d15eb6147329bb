"""Smallest enclosing balls: the walk, core sets and trimming."""
