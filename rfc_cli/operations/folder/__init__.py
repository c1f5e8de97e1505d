"""The operations on a protected folder. The public functions turn to these when given one."""
