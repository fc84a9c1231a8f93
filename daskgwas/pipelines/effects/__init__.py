"""Each variant's effect on each trait of a finished result, computed when it is asked for."""
