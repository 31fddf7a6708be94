"""Finding the one list of numbers in a table that a person or a spreadsheet wrote."""
