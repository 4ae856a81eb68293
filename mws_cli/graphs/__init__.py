"""Any signed graph, and the tables that hold one."""
