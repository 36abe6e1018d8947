"""The ways to hold an operator, one in each file or folder."""
