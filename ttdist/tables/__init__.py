"""How a table is declared, checked and labelled."""
