"""Tables, lists and grids of numbers, as people save them."""
