"""An observation's correction, and its export. Start at `correction`; `archive` does many."""
