"""`Panel`, the checked form of a user's table, and `read.read_panel`, the one way to get one."""
