"""How regions solve for the forms together, in rounds of exchange with their neighbours."""
