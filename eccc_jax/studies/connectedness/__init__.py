"""How connected observed volatilities are, by Diebold and Yilmaz's measures."""
