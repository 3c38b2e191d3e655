"""The columns of the linear members of a rule. Models store these."""
