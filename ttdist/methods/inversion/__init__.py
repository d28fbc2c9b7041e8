"""From summary curves to an Earth model (Morelli and Dziewonski 1993)."""
