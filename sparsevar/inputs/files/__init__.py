"""Reading a text file: its cells, its table, and the times and names of its rows and columns."""
