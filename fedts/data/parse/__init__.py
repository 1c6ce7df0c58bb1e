"""From cells to meaning: the header, the layout, the roles of columns, numbers and dates."""
