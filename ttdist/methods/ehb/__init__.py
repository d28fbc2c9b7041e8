"""What is particular to the relocation of Engdahl, van der Hilst and Buland (1998)."""
