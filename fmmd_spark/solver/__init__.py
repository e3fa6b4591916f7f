"""Finding the picks among the rows that reached the driver, and proving bounds."""
