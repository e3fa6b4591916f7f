"""From the cells of any input to the values that a metric measures."""
