"""What people see at a prompt or in a notebook: signatures, reprs, tables, and a cell's reruns."""
