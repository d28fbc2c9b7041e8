"""The one locator, with EHB's rules and patch corrections (Engdahl, van der Hilst and Buland 1998)."""
